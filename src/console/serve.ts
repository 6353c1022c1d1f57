import { randomBytes } from "node:crypto";
import { createServer } from "node:http";
import { getRequestListener } from "@hono/node-server";
import type { AdminClient } from "../admin-client/client.ts";
import { createConsole } from "./app.ts";
import { listen } from "./listen.ts";

/** Serves the console on loopback until the process ends, on any free port if it is 0. Returns its address. */
export async function serveConsole(admin: AdminClient, host: string, wantedPort: number): Promise<string> {
  const server = createServer();
  const port = await listen(server, wantedPort).catch((error) =>
    Promise.reject(new Error(`Could not listen on port ${wantedPort} (${error.code}). Choose another with --port.`)),
  );
  const secret = randomBytes(24).toString("hex");
  server.on(
    "request",
    getRequestListener(createConsole({ admin, host, secret, port }).fetch, { overrideGlobalObjects: false }),
  );
  return `http://127.0.0.1:${port}/${secret}/`;
}
