import { Hono } from "hono/tiny";
import { parseJsonBody } from "../body/json.ts";
import type { Admin } from "../config/compile.ts";
import { authMethods } from "../config/route.ts";
import { ConfigError } from "../errors/config-error.ts";
import { GatewayError, refusal, retryLater } from "../errors/error.ts";
import { dropSegments } from "../paths/path.ts";
import type { RequestContext } from "../request/context.ts";
import { findCredentials } from "../steps/auth/credential.ts";
import { Unauthenticated } from "../steps/auth/token.ts";
import { sameSecret } from "../util/crypto.ts";
import { accountRoutes } from "./accounts.ts";
import { Audit } from "./audit.ts";
import { auditRoutes } from "./audit-trail.ts";
import { backupRoutes } from "./backup/backup.ts";
import { restoreRoutes } from "./backup/restore.ts";
import { type AdminEnv, requireWriter, type Stores } from "./context.ts";
import { contractRoutes } from "./contract.ts";
import { evidenceRoutes } from "./evidence.ts";
import { journalRoutes } from "./journal.ts";
import { keyRoutes } from "./keys.ts";
import type { Me } from "./schemas/answers.ts";

const api = new Hono<AdminEnv>({ strict: false })
  .route("/keys", keyRoutes)
  .route("/accounts", accountRoutes)
  .route("/contract", contractRoutes)
  .route("/backup", backupRoutes)
  .route("/restore", restoreRoutes)
  .route("/audit", auditRoutes)
  .route("/evidence", evidenceRoutes)
  .route("/", journalRoutes)
  .get("/me", (c) => {
    const { admin, ctx } = c.env;
    const plans = [...ctx.config.plans.keys()];
    return c.json({ name: admin.name, role: admin.role, plans, journal: ctx.isJournaled } satisfies Me);
  });

api.notFound((c) => {
  const methods = ["GET", "POST", "PUT", "PATCH", "DELETE"].filter(
    (method) => api.router.match(method, c.req.path)[0].length > 0,
  );
  throw methods.length > 0
    ? refusal("method_not_allowed", { headers: [["allow", methods.join(", ")]] })
    : refusal("not_found");
});

api.onError((error, c) => {
  if (error instanceof GatewayError || error instanceof ConfigError) throw error;
  // The handlers do little but call the stores, so whatever else fails is one of those.
  const doubt = c.req.method === "GET" ? "" : ", and the change may or may not have been made";
  const message = `The store could not be reached${doubt}. Try again.`;
  throw retryLater("service_unavailable", 1000, { message, note: error.stack });
});

async function adminOf({ request, config }: RequestContext): Promise<Admin> {
  const credentials = findCredentials(authMethods(undefined), request);
  if (credentials instanceof Unauthenticated) throw credentials;
  const [{ token }] = credentials;
  const matches = await Promise.all(config.admins.map((admin) => sameSecret(token, admin.token)));
  const admin = config.admins[matches.indexOf(true)];
  if (!admin) throw new Unauthenticated("invalid_token");
  return admin;
}

export async function serveAdmin(ctx: RequestContext, stores: Stores): Promise<Response> {
  const { request, path } = ctx;
  const admin = await adminOf(ctx);
  const isRead = /^(GET|HEAD)$/.test(request.method);
  if (!isRead) requireWriter(admin);
  // Read by the gateway's own parser first, since Hono's validator takes any body that is not marked JSON for `{}`.
  const json = ctx.body.bytes?.length ? parseJsonBody(ctx).value : {};
  const inner = new Request(request.origin + dropSegments(path, 2) + request.search, {
    method: request.method,
    headers: { "content-type": "application/json" },
    body: /^P/.test(request.method) ? JSON.stringify(json) : undefined,
  });
  ctx.editHeaders((headers) => headers.set("cache-control", "no-store"));
  const audit = new Audit(ctx, admin);
  try {
    return await api.fetch(inner, { ctx, admin, audit, ...stores });
  } finally {
    await audit.sendToJournal();
  }
}
