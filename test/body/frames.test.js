import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { framingOf } from "../../src/body/frames/framing.ts";
import { FrameReader, MAX_FRAME_BYTES } from "../../src/body/frames/reader.ts";
import { errorIn } from "../../src/rewrite/streams/classify.ts";
import { seeded } from "../support/random.js";
import { CRASH, FILE, prefixed, SSE } from "../support/streams.js";

const CLEANING = { privacy: { secrets: [] }, requestId: "req_1", standIn: "Failed." };
const WORDS = ["Zoë", "茶壺", "🫖", "--", ":", "data: x", CRASH];

function readerFor(type, protocol) {
  const headers = new Headers({ "content-type": type, "connect-content-encoding": "gzip" });
  const framing = framingOf(headers, { route: { protocol }, request: { headers: new Map() } });
  return { framing, reader: new FrameReader(framing) };
}

/** What a client gets of these chunks. */
async function passed(type, protocol, chunks) {
  const { framing, reader } = readerFor(type, protocol);
  const pieces = [];
  for (const { bytes, isWhole } of [...chunks.flatMap((chunk) => reader.push(chunk)), ...reader.end()]) {
    const event = isWhole && (await framing.parse(bytes));
    const error = event && errorIn(event, protocol);
    const safe = error ? framing.rewrite(bytes, error.clean(CLEANING)) : bytes;
    pieces.push(framing.transport?.encode(safe) ?? safe);
  }
  return Buffer.concat(pieces);
}

function cut(bytes, random) {
  const longest = random.pick([1, 3, 40, 400]);
  const chunks = [];
  for (let at = 0; at < bytes.length; at += chunks.at(-1).length)
    chunks.push(new Uint8Array(bytes.subarray(at, at + 1 + random.below(longest))));
  return chunks;
}

const result = (random) => JSON.stringify({ data: { text: random.pick(WORDS) }, error: null });
const part = (json) =>
  `\r\nContent-Type: application/json\r\nContent-Length: ${Buffer.byteLength(json)}\r\n\r\n${json}\r\n---`;
const SENT = JSON.stringify({ error: { message: `Zoë failed at ${FILE}` } });
const CLEAN = '{"error":{"message":"Zoë failed","request_id":"req_1"}}';
const trailers = (message) => prefixed(0x80, `grpc-message: ${message}\r\ngrpc-status: 13\r\n`);

/** Each makes one event, as the origin sends it and as the client must get it. */
const KINDS = {
  [SSE]: (random, isError) => {
    const end = random.pick(["\n", "\r\n", "\r"]);
    const before = random.pick(["", `: ping${end}`, `id: 7${end}`, `event: delta${end}`]);
    const other = result(random);
    const event = (data) => `${before}data: ${data}${end}${end}`;
    return isError ? [event(SENT), event(CLEAN)] : [event(other), event(other)];
  },
  "application/x-ndjson": (random, isError) => {
    const [before, end, other] = [random.pick(["", " ", "\n"]), random.pick(["\n", "\r\n"]), result(random)];
    return (isError ? [SENT, CLEAN] : [other, other]).map((json) => before + json + end);
  },
  'multipart/mixed; boundary="-"': (random, isError) => {
    const other = result(random);
    const errors = [
      `{"errors":[{"message":"No luck at ${FILE}"}]}`,
      '{"errors":[{"message":"No luck","extensions":{"request_id":"req_1"}}]}',
    ];
    return (isError ? errors.map((json) => `{"incremental":[${json}]}`) : [other, other]).map(part);
  },
  "application/connect+proto": (random, isError) => {
    const other = prefixed(0, random.pick([SENT, "", "x".repeat(300)]));
    return isError
      ? [random.pick([prefixed(2, SENT), prefixed(3, gzipSync(SENT))]), prefixed(2, CLEAN)]
      : [other, other];
  },
  "application/grpc-web-text": (random, isError) => {
    const other = prefixed(0, random.pick(WORDS));
    const frames = isError
      ? [trailers(encodeURIComponent(`Zoë failed at ${FILE}`)), trailers("Zo%C3%AB failed")]
      : [other, other];
    return frames.map((frame) => frame.toString("base64"));
  },
};

test.each(Object.keys(KINDS))("in %s only errors change, wherever the chunks are cut", async (type) => {
  const isMultipart = type.startsWith("multipart");
  for (let seed = 0; seed < 150; seed++) {
    const random = seeded(seed);
    const events = random.list(6, () => KINDS[type](random, random.chance(0.3)));
    const all = isMultipart ? [["---", "---"], ...events, ["--\r\n", "--\r\n"]] : events;
    const [sent, expected] = [0, 1].map((side) => Buffer.concat(all.map((event) => Buffer.from(event[side]))));
    const got = await passed(type, isMultipart ? "graphql" : undefined, cut(sent, random));
    expect(got.toString("latin1"), `seed ${seed}`).toBe(expected.toString("latin1"));
  }
});

test("an event of several data lines, and a last one with no ending, are examined", async () => {
  const sent = `data: {"error":\r\nid: 1\r\ndata:{"message":"No luck at ${FILE}"}}\r\n\r\nevent: error\ndata: ${CRASH}`;
  expect(String(await passed(SSE, undefined, [Buffer.from(sent)]))).toBe(
    'data: {"error":\r\ndata: {"message":"No luck","request_id":"req_1"}}\r\nid: 1\r\n\r\nevent: error\ndata: Failed.',
  );
});

test.each([
  [SSE, ": ping\n"],
  [SSE, "data: 1\r\r"],
  ["application/jsonl", " "],
  ["multipart/mixed; boundary=b", "--b\r\n\r\n{}\r\n--b\r\n"],
])("in %s, %j leaves without waiting for more", (type, text) => {
  const frames = readerFor(type, "graphql").reader.push(Buffer.from(text));
  expect(String(Buffer.concat(frames.map(({ bytes }) => bytes)))).toBe(text);
});

test.each([
  [0, true],
  [1, false],
])("an event that is %i bytes over 1 MB is examined: %s", async (over, isExamined) => {
  const event = (padding) => `event: error\nid: ${"1".repeat(padding)}\ndata: ${CRASH}\n\n`;
  const long = event(MAX_FRAME_BYTES + over - event(0).length);
  const bytes = Buffer.from(long + event(0));
  for (const chunks of [[bytes], [bytes.subarray(0, 9), bytes.subarray(9, -99), bytes.subarray(-99)]])
    expect(String(await passed(SSE, undefined, chunks)).split(CRASH).length - 1).toBe(isExamined ? 0 : 1);
});

test("an endless event is given out as it comes", () => {
  const { reader } = readerFor(SSE);
  const chunk = Buffer.alloc(300_000, "x");
  const sizes = Array.from({ length: 6 }, () => reader.push(chunk).reduce((sum, { bytes }) => sum + bytes.length, 0));
  expect(sizes).toEqual([0, 0, 0, 1_200_000, 300_000, 300_000]);
});
