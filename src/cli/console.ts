import { type Command, UsageError } from "./command.ts";
import { connect, GATEWAY_OPTION } from "./connect.ts";

export const openConsole: Command = {
  summary: "Serve web pages on this machine that show errors, accounts and changes",
  options: { port: "NUMBER  where to listen on 127.0.0.1 (default: any free port)", ...GATEWAY_OPTION },
  async run(input) {
    const port = input.options.port ?? "0";
    if (!/^\d{1,5}$/.test(port) || Number(port) > 65_535) throw new UsageError("--port takes a number up to 65535.");
    const admin = connect(input);
    const { host } = admin.url;
    // Loaded here, so that other commands start without it.
    const { serveConsole } = await import("../console/serve.ts");
    const url = await serveConsole(admin, host, Number(port));
    return {
      data: { url },
      text: `The console for ${host} is on\n\n  ${url}\n\nWhoever has this address can act as you until it stops. Ctrl+C stops it.`,
    };
  },
};
