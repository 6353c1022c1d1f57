// Middleware that does as each request's scenario says, and notes on the request what it did.

const PATIENCE_MS = 300;

export function modelMiddleware(platform, sent) {
  /** Whether `next()` is still under way when patience ends, as Hono's `timeout()` would find. */
  const isLate = (next) => Promise.race([next().then(() => false), platform.io(PATIENCE_MS).then(() => true)]);

  return async (c, next) => {
    const request = sent[c.req.header("x-model")];
    const mode = request.middleware;
    const refuse = () => {
      request.isRefusedByMiddleware = true;
      c.var.gateway.refuse("gone");
    };
    if (mode === "reads") await c.req.text();
    if (mode === "refuses") refuse();
    if (mode !== "throws" && mode !== "answers") await next();
    else if (await isLate(next)) {
      request.gaveUpAt = platform.now;
      return mode === "throws" ? refuse() : c.json({ stale: true }, 203);
    }
    request.statusAfterNext = c.res.status;
    if (mode === "refuses late") refuse();
    if (mode === "rewraps") c.res = new Response(c.res.body, c.res);
    c.header("x-middleware", "done");
  };
}
