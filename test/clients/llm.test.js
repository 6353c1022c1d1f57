import Anthropic from "@anthropic-ai/sdk";
import OpenAI from "openai";
import { expect, test } from "vitest";
import { startGateway } from "../support/gateway.js";
import { answerJson, eventually, sleep } from "../support/http.js";
import { CRASH, SSE, sse } from "../support/streams.js";
import { LLM_CONFIG } from "./manual.js";

const CREDITS = 100_000;
const typed = (event) => sse(event, event.type);
const ERROR = { type: "api_error", message: `The model failed: ${CRASH}` };
const TOKENS = { usage: { total_tokens: 7 } };
const MESSAGE = { type: "message", content: [], stop_reason: "end_turn", usage: { input_tokens: 5, output_tokens: 2 } };

const APIS = {
  "/v1/chat/completions": {
    json: { choices: [], ...TOKENS },
    start: sse({ choices: [{ delta: { content: "Hi" } }], usage: null }),
    end: sse({ choices: [], ...TOKENS }) + sse("[DONE]"),
    error: sse({ error: ERROR }),
  },
  "/v1/responses": {
    json: { object: "response", output: [], ...TOKENS },
    start: typed({ type: "response.created", response: { error: null, usage: null } }),
    end: typed({ type: "response.completed", response: { error: null, ...TOKENS } }),
    error: typed({ type: "error", error: ERROR }),
  },
  "/v1/messages": {
    json: MESSAGE,
    start: typed({
      type: "message_start",
      message: { ...MESSAGE, usage: { input_tokens: 2, cache_read_input_tokens: 3, output_tokens: 1 } },
    }),
    end: [
      typed({ type: "message_delta", delta: { stop_reason: null }, usage: { output_tokens: 1 } }),
      typed({ type: "message_delta", delta: { stop_reason: "end_turn" }, usage: { output_tokens: 2 } }),
      typed({ type: "message_stop" }),
    ].join(""),
    error: typed({ type: "error", error: ERROR }),
  },
};

/** The model's name says how the stream ends. */
async function origin({ url, body }, response) {
  const { model, stream } = JSON.parse(body);
  const api = APIS[url];
  if (!stream) return answerJson(response, 200, api.json);
  response.writeHead(200, { "content-type": SSE }).write(api.start);
  await sleep(10);
  if (model === "break") response.write('data: {"hal', () => response.destroy());
  else response.end(api[model]);
}

const openai = (url, apiKey) => new OpenAI({ baseURL: `${url}/v1`, apiKey });
const CLIENTS = [
  { name: "OpenAI's chat", Sdk: OpenAI, api: (...args) => openai(...args).chat.completions, failedCost: 0 },
  { name: "OpenAI's responses", Sdk: OpenAI, api: (...args) => openai(...args).responses, failedCost: 0 },
  {
    name: "Anthropic's",
    Sdk: Anthropic,
    api: (baseURL, apiKey) => new Anthropic({ baseURL, apiKey }).messages,
    failedCost: 5,
  },
];

test.each(CLIENTS)("$name client pays for its tokens, and gets its own errors", async ({ Sdk, api, failedCost }) => {
  const gateway = await startGateway(`{ ${LLM_CONFIG} plans: { small: { monthlyQuota: 4 } } }`, { origin });
  await gateway.admin("PUT", "/accounts/acme", { plan: "small" });
  await gateway.admin("POST", "/accounts/acme/credits", { amount: CREDITS });
  const { key, headers } = await gateway.issue();
  const spent = async () => CREDITS - (await gateway.send("/_gateway/usage", { headers })).json.credits;
  const create = (model, stream) => api(gateway.url, key).create({ model, stream, max_tokens: 9, messages: [] });
  const failureOf = (call) => call.then(expect.unreachable, (error) => error);
  const streamed = async (model) => Array.fromAsync(await create(model, true));

  await create("end", false);
  expect((await streamed("end")).length).toBeGreaterThan(1);
  await eventually(spent).toBe(14);

  for (const [model, words] of [
    ["error", "The model failed"],
    ["break", "The answer broke off"],
  ]) {
    const error = await failureOf(streamed(model));
    expect(error).toBeInstanceOf(Sdk.APIError);
    expect(error.message).toContain(words);
    expect(JSON.stringify(error.error)).toMatch(/"request_id":"req_\w{26}"/);
    expect(JSON.stringify(error.error)).not.toContain("/srv");
  }
  await eventually(spent).toBe(14 + 2 * failedCost);

  // The wait is until next month, and the client would sleep for it.
  const refused = await failureOf(create("end", true));
  expect(refused).toBeInstanceOf(Sdk.RateLimitError);
  expect(refused.requestID).toMatch(/^req_\w{26}$/);
  expect(gateway.received).toHaveLength(4);
});
