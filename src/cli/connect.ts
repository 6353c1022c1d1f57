import { AdminClient } from "../admin-client/client.ts";
import { type Input, UsageError, webUrl } from "./command.ts";

export const GATEWAY_OPTION = { url: "URL  the gateway (default: $GATEWAY_URL)" };

export function connect(input: Input): AdminClient {
  const address = input.options.url ?? process.env.GATEWAY_URL;
  const token = process.env.ADMIN_TOKEN?.trim();
  if (!address) throw new UsageError("Name the gateway with --url, or set GATEWAY_URL.");
  if (!token || !/^[!-~]+$/.test(token))
    throw new UsageError("Set ADMIN_TOKEN in the environment to the gateway's secret of that name.");
  const url = webUrl(address, "The gateway's address");
  if (url.protocol === "http:" && !/^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname))
    throw new UsageError("Use https: over http the admin token would travel in the clear.");
  return new AdminClient(url, token);
}
