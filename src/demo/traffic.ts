import type { AdminClient } from "../admin-client/client.ts";

const ACCOUNTS = [
  { account: "acme", plan: "team", credits: 500, calls: 8 },
  { account: "globex", plan: "starter", credits: 10, calls: 4 },
  { account: "initech", plan: "starter", credits: 100, calls: 2 },
];

/** Gives the demo some accounts, and sends real requests as each, so that the console has something to show. */
export async function sendTraffic(url: string, admin: AdminClient): Promise<void> {
  const send = async (method: string, path: string, headers: Record<string, string> = {}): Promise<void> => {
    await (await fetch(url + path, { method, headers })).arrayBuffer();
  };
  for (const { account, plan, credits, calls } of ACCOUNTS) {
    const { key } = await admin.createKey({ account, name: "Production" });
    await admin.setAccount(account, { plan });
    await admin.changeCredits(account, { amount: credits, reference: "welcome" }, crypto.randomUUID());
    const headers = { authorization: `Bearer ${key}` };
    await send("POST", "/chat", headers);
    const paths = ["GET /products", "GET /products", "GET /products", "POST /renders"];
    const failing = ["POST /orders", "GET /crash", "GET /reports"];
    for (let call = 0; call < calls; call++) {
      const requests = [...paths, ...failing.slice(call % 4, (call % 4) + 1)].map((line) => line.split(" "));
      await Promise.all(requests.map(([method = "", path = ""]) => send(method, path, headers)));
    }
  }
  await send("GET", "/products");
  await send("GET", "/legacy/prices");
  await send("GET", "/legacy/wp-login.php");
}
