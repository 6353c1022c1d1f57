import type { HonoContext } from "./context.ts";

export function replaceResponse(hono: HonoContext, response: Response): void {
  // Hono would copy the old response's headers over the new one's.
  hono.res = undefined;
  hono.res = response;
}
