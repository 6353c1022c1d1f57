export const ERROR_TYPES = [
  "validation_error",
  "authentication_error",
  "billing_error",
  "permission_error",
  "not_found",
  "conflict_error",
  "idempotency_error",
  "rate_limit_error",
  "api_error",
] as const;

export type ErrorType = (typeof ERROR_TYPES)[number];

const TYPES: Record<number, ErrorType> = {
  401: "authentication_error",
  402: "billing_error",
  403: "permission_error",
  404: "not_found",
  409: "conflict_error",
  410: "not_found",
  429: "rate_limit_error",
};

export function typeOf(status: number, code: string): ErrorType {
  if (status === 409 && /idempoten|^key_reused_with_different_body$/.test(code)) return "idempotency_error";
  return TYPES[status] ?? (status < 500 ? "validation_error" : "api_error");
}

const PHRASES: Record<number, string> = {
  400: "Bad Request",
  401: "Unauthorized",
  402: "Payment Required",
  403: "Forbidden",
  404: "Not Found",
  405: "Method Not Allowed",
  406: "Not Acceptable",
  407: "Proxy Authentication Required",
  408: "Request Timeout",
  409: "Conflict",
  410: "Gone",
  411: "Length Required",
  412: "Precondition Failed",
  413: "Payload Too Large",
  414: "URI Too Long",
  415: "Unsupported Media Type",
  416: "Range Not Satisfiable",
  417: "Expectation Failed",
  418: "I'm a Teapot",
  421: "Misdirected Request",
  422: "Unprocessable Entity",
  423: "Locked",
  424: "Failed Dependency",
  425: "Too Early",
  426: "Upgrade Required",
  428: "Precondition Required",
  429: "Too Many Requests",
  431: "Request Header Fields Too Large",
  451: "Unavailable For Legal Reasons",
  500: "Internal Server Error",
  501: "Not Implemented",
  502: "Bad Gateway",
  503: "Service Unavailable",
  504: "Gateway Timeout",
  505: "HTTP Version Not Supported",
  507: "Insufficient Storage",
};

export function phraseOf(status: number): string {
  return PHRASES[status] ?? (status < 500 ? "Client Error" : "Server Error");
}
