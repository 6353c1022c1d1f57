import { once } from "node:events";
import type { Server } from "node:net";

/** Listens on loopback, on any free port if `port` is 0. Returns the port. */
export async function listen(server: Server, port: number): Promise<number> {
  await once(server.listen(port, "127.0.0.1"), "listening");
  const address = server.address();
  return typeof address === "object" && address ? address.port : port;
}
