import { HeldBody } from "../../body/hold.ts";
import type { HonoContext, RequestContext } from "../../request/context.ts";
import { requestWith } from "../../request/user-view.ts";
import { likelyCredential } from "../../secrets/sources.ts";

/** What any browser, HTTP library or Cloudflare itself sends. Any other header may be what the origin knows a caller by. */
const ANONYMOUS_HEADER =
  /^(accept(-\w+)?|cache-control|connection|content-(length|type)|dnt|host|if-[\w-]+|origin|pragma|priority|range|referer|sec-(ch|fetch|gpc)[\w-]*|te|traceparent|tracestate|upgrade-insecure-requests|user-agent|via|cdn-loop|cf-(connecting-ip|ew-via|ipcountry|ray|visitor|worker)|x-(forwarded-(for|proto)|real-ip|request-id))$/;

/** The request's body for middleware. It is held only if something reads it, and the reader gets a copy. */
export class ReadableBody {
  readonly stream: ReadableStream<Uint8Array>;
  #held?: HeldBody;
  #isSent = false;

  constructor(ctx: RequestContext, body: ReadableStream<Uint8Array>) {
    const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
      if (!ctx.body.bytes && this.#isSent)
        throw new Error("the body has gone to the origin; read it before calling next()");
      if (!ctx.body.bytes) this.#held = new HeldBody(ctx, body);
      await this.#held?.ready;
      controller.enqueue(ctx.body.bytes?.slice() ?? new Uint8Array());
      controller.close();
    };
    this.stream = new ReadableStream({ pull }, { highWaterMark: 0 });
  }

  /** Waits for a read that is under way. It rejects if the body was refused, even where middleware has caught that. */
  async settle(): Promise<void> {
    await this.#held?.ready;
  }

  async handOver(): Promise<void> {
    this.#isSent = true;
    await this.settle();
  }

  release(): void {
    this.#held?.release();
  }
}

/** Whether the answer may be meant for this caller alone. */
function mayBePersonal({ route, request }: RequestContext): boolean {
  if (route.auth.length > 0 || likelyCredential(request)) return true;
  return [...request.headers.keys()].some((name) => !ANONYMOUS_HEADER.test(name));
}

/** Puts `read` in place of a method of `c.req`, and returns what undoes that. */
function override({ req }: HonoContext, name: "param" | "header", read: (key?: string) => unknown): () => void {
  Reflect.set(req, name, read);
  return () => Reflect.deleteProperty(req, name);
}

function addParams(c: HonoContext, params: Record<string, string>): () => void {
  const all = new Map(Object.entries({ ...c.req.param(), ...params }));
  return override(c, "param", (name) => (name === undefined ? Object.fromEntries(all) : all.get(name)));
}

/** `cache()` skips a request that has `Authorization`, even an empty one. `c.req.header()` goes on showing none. */
function addEmptyAuthorization(c: HonoContext): () => void {
  // A request with a body is a copy already, and copying it again could start to read that.
  if (!c.req.raw.body) c.req.raw = new Request(c.req.raw);
  c.req.raw.headers.set("authorization", "");
  return override(c, "header", (name) => {
    const { headers } = c.req.raw;
    const isShown = (key: string): boolean => key.toLowerCase() !== "authorization" || headers.get(key) !== "";
    if (name === undefined) return Object.fromEntries([...headers].filter(([key]) => isShown(key)));
    return isShown(name) ? (headers.get(name) ?? undefined) : undefined;
  });
}

/** Makes `c.req` the request as middleware sees it, and returns what undoes that. */
export function showRequest(ctx: RequestContext, params: Record<string, string>, body?: ReadableStream): () => void {
  const c = ctx.hono;
  const { raw } = c.req;
  if (body) c.req.raw = requestWith(raw, body);
  const undos = [addParams(c, params)];
  if (!ctx.request.headers.has("authorization") && mayBePersonal(ctx)) undos.push(addEmptyAuthorization(c));
  return () => {
    for (const undo of undos) undo();
    c.req.raw = raw;
  };
}

/** `c` for middleware that may be given up on. It goes on running then, and must not reach the answer that leaves. */
export function revocable(c: HonoContext, isRevoked: () => boolean): HonoContext {
  return new Proxy(c, {
    get(_, key) {
      if (key === "res" && isRevoked()) return new Response(null, { status: 504 });
      // These two are bound to the real context.
      if ((key === "header" || key === "status") && isRevoked()) return () => {};
      return Reflect.get(c, key);
    },
    set: (_, key, value) => isRevoked() || Reflect.set(c, key, value),
  });
}
