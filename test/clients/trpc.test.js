import http from "node:http";
import { createTRPCClient, httpBatchLink, httpBatchStreamLink, httpLink } from "@trpc/client";
import { initTRPC, TRPCError } from "@trpc/server";
import { createHTTPHandler } from "@trpc/server/adapters/standalone";
import { expect, test } from "vitest";
import * as z from "zod";
import { startGateway } from "../support/gateway.js";
import { listen } from "../support/http.js";
import { sameThroughGateway } from "./compare.js";

// In development, so that its errors carry the stacks that the gateway must blank.
const { router, procedure } = initTRPC.create({ isDev: true });
const fail = (code, message) => Promise.reject(new TRPCError({ code, message }));
const app = router({
  user: router({
    get: procedure
      .input(z.number())
      .query(({ input }) => (input === 1 ? { id: 1 } : fail("NOT_FOUND", "No such user"))),
    create: procedure
      .input(z.object({ name: z.string().min(2), password: z.string().min(8) }))
      .mutation(({ input }) => input.name),
    upload: procedure.input(z.string()).mutation(({ input }) => input.length),
    me: procedure.query(() => fail("UNAUTHORIZED", "Sign in first")),
    crash: procedure.query(() => Promise.reject(new Error("Out of teapots"))),
  }),
});

test("tRPC's client gets the same results and error codes over each of its links", async () => {
  const drive = async (url) => {
    const outcomes = [];
    for (const link of [httpLink, httpBatchLink, httpBatchStreamLink]) {
      const { user, missing } = createTRPCClient({ links: [link({ url })] });
      const batches = [
        () => [user.get.query(1), user.get.query(2)],
        () => [user.create.mutate({ name: "a", password: "short" })],
        () => [user.upload.mutate("x".repeat(2_000_000))],
        () => [user.me.query(), user.me.query()],
        () => [user.crash.query()],
        () => [missing.query()],
      ];
      for (const batch of batches) {
        const calls = batch().map((call) =>
          call.catch(({ message, data, shape }) => ({ message, code: data?.code, number: shape?.code })),
        );
        outcomes.push(...(await Promise.all(calls)));
      }
    }
    return outcomes;
  };
  const outcomes = await sameThroughGateway({
    failed: (outcome) => outcome?.code !== undefined,
    serve: () => createHTTPHandler({ router: app }),
    drive,
  });
  expect(outcomes.slice(0, 8).map((outcome) => outcome.code ?? outcome)).toEqual([
    { id: 1 },
    "NOT_FOUND",
    "BAD_REQUEST",
    2_000_000,
    "UNAUTHORIZED",
    "UNAUTHORIZED",
    "INTERNAL_SERVER_ERROR",
    "NOT_FOUND",
  ]);
});

test.each(["trpc-accept", "accept"])(
  "a batch that asks for a stream in %s gets one, and can read a refusal",
  async (streamHeader) => {
    const gate = Promise.withResolvers();
    const waiting = router({ fast: procedure.query(() => "fast"), slow: procedure.query(() => gate.promise) });
    const origin = await listen(http.createServer(createHTTPHandler({ router: waiting })));
    const gateway = await startGateway(
      { auth: "none", protocol: "trpc", rateLimit: { limit: 1, window: "1h" } },
      { origin },
    );
    const headers = { "accept-encoding": "identity" };
    const client = createTRPCClient({ links: [httpBatchStreamLink({ url: gateway.url, streamHeader, headers })] });
    const slow = client.slow.query();
    expect(await client.fast.query()).toBe("fast");
    gate.resolve("slow");
    expect(await slow).toBe("slow");
    await expect(client.fast.query()).rejects.toMatchObject({ data: { code: "TOO_MANY_REQUESTS" } });
  },
);
