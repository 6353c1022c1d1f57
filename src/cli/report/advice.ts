/** What the refused requests of one route and code had in common. */
export interface Evidence {
  route: string;
  code: string;
  guard: string;
  /** A few of the paths, pages, sources, limits or fields that the lines named. */
  examples: string[];
  /** The largest declared body. */
  bytes: number;
}

const quoted = (texts: string[]): string => texts.map((text) => JSON.stringify(text)).join(", ");

function forAuth({ code, examples }: Evidence): string {
  if (code === "insufficient_scope") return "give these keys the route's scopes, or take them off the route";
  if (code === "tenant_not_authorized") return "add the tenant to these keys, or remove tenantParam";
  if (code === "invalid_api_key") return "import these keys with `envelope-gateway keys import`";
  if (code === "auth_lookup_failed") return "no change to the config: KV could not be read";
  if (!/^(missing|malformed)_authorization$/.test(code))
    return "no change to the config: mend the key or the account with the admin API";
  const others = examples.filter((source) => source !== "bearer");
  if (others.length > 0)
    return `add ${quoted(others)} to auth.from${code.startsWith("malformed") ? ", or loosen prefix, length and pattern" : ""}`;
  return code.startsWith("missing")
    ? 'if these paths are public, give them a route with auth: "none"'
    : "loosen auth's prefix, length or pattern";
}

function forLimit({ code, examples }: Evidence): string {
  if (code === "request_quota_exceeded") return "raise the plan's monthlyQuota";
  if (code === "service_unavailable") return 'set onFailure: "allow" in rateLimit';
  const rates = examples.filter((name) => name !== "auth_failures");
  const changes = [
    rates.length < examples.length && "authFailureLimit",
    (rates.length > 0 || examples.length === 0) && `rateLimit ${quoted(rates)}`.trim(),
  ];
  return `raise ${changes.filter(Boolean).join(" and ")}`;
}

/** The change to the config that would let these requests through. */
export function adviceFor(evidence: Evidence): string {
  const { code, guard, examples, bytes } = evidence;
  const such = examples.length > 0 ? `, such as ${quoted(examples)}` : "";
  if (code === "not_found") return `add a route for each path${such}; or end routes with { path: "/*" }`;
  if (code === "method_not_allowed") return `add the method to the route's methods${such}`;
  if (code === "ambiguous_request") return `give the routes that these paths could mean the same policies${such}`;
  if (code === "browser_calls_forbidden")
    return `add ${quoted(examples) || "the pages"} to cors.origins, or set cors: "pass"`;
  if (code === "external_timeout") return "raise timeout";
  if (code === "idempotency_key_required") return 'set idempotency: "optional"';
  if (code === "request_too_large" && guard === "validate")
    return "take validate or the schema off the route: the body is too large to check";
  if (code === "request_too_large")
    return bytes > 0 ? `set maxBody: "${Math.ceil(bytes / 2 ** 20)}MB" or more` : "raise maxBody";
  if (guard === "rateLimit" || /^(rate_limit|request_quota)_exceeded$/.test(code)) return forLimit(evidence);
  if (guard === "auth" || /authoriz|api_key|scope|key_disabled|account_|subscription|auth_/.test(code))
    return forAuth(evidence);
  return `loosen validate or the OpenAPI schema${examples.length > 0 ? ` for ${quoted(examples)}` : ""}`;
}
