import { ERROR_TYPES, phraseOf, typeOf } from "../errors/status.ts";
import { isList, isObject, isString, isTextList, type JsonObject, pointerSegments, tryJson } from "../util/json.ts";
import { readPrefix } from "../util/streams.ts";
import { retryAfterMs } from "../util/time.ts";
import { fromUtf8 } from "../util/utf8.ts";
import { type ApiError, type ApiFieldError, CLASSES } from "./errors.ts";

const MAX_BYTES = 1024 * 1024;
const MAX_MS = 10_000;

function text(...values: unknown[]): string | undefined {
  return values.find(isString);
}

function fromList(list: unknown[]): ApiFieldError[] {
  return list.filter(isObject).map(({ path, loc, pointer, message, msg, detail }) => ({
    path: text(path) ?? (isList(loc) ? loc.slice(1) : pointerSegments(text(pointer) ?? "")).join("."),
    message: text(message, msg, detail) ?? "",
  }));
}

function fromMap(map: JsonObject): ApiFieldError[] {
  return Object.entries(map).flatMap(([name, messages]) =>
    [messages]
      .flat()
      .filter(isString)
      .map((message) => ({ path: name === "non_field_errors" ? "" : name, message })),
  );
}

function fieldsOf(body: JsonObject, error: JsonObject, details: JsonObject, code: string): ApiFieldError[] {
  const list = [details.errors, body.errors].find(isList);
  if (list) return fromList(list);
  if (isObject(details.fieldErrors)) return fromMap({ "": details.formErrors, ...details.fieldErrors });
  const { param, message } = error;
  if (isString(param) && isString(message)) {
    return [{ path: param, message: message.startsWith(`${param}: `) ? message.slice(param.length + 2) : message }];
  }
  const isMap = /validation/.test(code) && Object.values(details).every(isString(body.error) ? isString : isTextList);
  return isMap ? fromMap(details) : [];
}

/** What RFC 9457 problem details hold beyond their standard members and the gateway's own. */
function extensionsOf(problem: JsonObject): JsonObject | undefined {
  const { type, title, status, detail, code, request_id, errors, ...rest } = problem;
  return isString(type) && isString(title) && Object.keys(rest).length > 0 ? rest : undefined;
}

/** Reads a 4xx or 5xx, in any dialect or none, into the error class of its type. */
export async function readError({ status, headers, body: stream }: Response): Promise<ApiError> {
  const json = tryJson(fromUtf8((await readPrefix(stream, MAX_BYTES, MAX_MS)).bytes));
  const body = isObject(json) ? json : {};
  const error = isObject(body.error) ? body.error : body;
  const details = isObject(error.details) ? error.details : extensionsOf(body);
  const code = text(error.code) ?? `http_${status}`;
  const type = ERROR_TYPES.find((known) => known === error.type) ?? typeOf(status, code);
  return new CLASSES[type]({
    type,
    code,
    status,
    message: text(error.message, body.detail, body.title) ?? phraseOf(status),
    requestId: text(error.request_id, body.request_id, headers.get("x-request-id")),
    fields: fieldsOf(body, error, details ?? {}, code),
    details,
    docUrl: text(error.doc_url, "title" in body && body.type),
    upgradeUrl: text(details?.upgrade_url, error.upgradeUrl),
    retryAfterMs: retryAfterMs(headers.get("retry-after")),
  });
}
