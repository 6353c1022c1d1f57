import { basePath, baseRoutePath } from "hono/route";
import { sortableId } from "../util/crypto.ts";
import type { Step, Visit } from "./context.ts";
import { drain } from "./drain.ts";
import { incoming } from "./incoming.ts";

/** Step 1. Gives the request its id, and sees that whatever answers it carries the id and can be delivered. */
export const requestId: Step = async (c, next) => {
  const request = incoming(c.req.raw);
  const startedAt = Date.now();
  const id = `req_${sortableId(startedAt)}`;
  const mount = baseRoutePath(c) === "/" ? "" : basePath(c).replace(/\/$/, "");
  const visit: Visit = { id, startedAt, request, mount, headers: [] };
  c.set("gatewayVisit", visit);
  await next();
  const { headers, status } = c.res;
  headers.set("x-request-id", id);
  headers.set("x-correlation-id", id);
  for (const [name, value] of visit.headers) headers.set(name, value);
  const { body } = request;
  if (body && !body.locked && status !== 101) await drain(body);
};
