import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { MB, open, request, tally } from "../test/support/http.js";
import { runtimes } from "../test/support/runtime.js";
import { printTable } from "./report.mjs";
import { BARE, gateway, startWorkers } from "./workers.mjs";

const megabyte = Buffer.alloc(MB);

async function transfer(url, { up = 0, down = 0, declared = true }) {
  const { outgoing, answer } = open(url, `/${down}`, { headers: declared ? { "content-length": up * MB } : {} });
  for (let left = up; left > 0; left--) if (!outgoing.write(megabyte)) await once(outgoing, "drain");
  outgoing.end();
  const response = await answer;
  let size = 0;
  for await (const chunk of response) size += chunk.length;
  outgoing.destroy();
  if (response.statusCode === 200 && size !== down * MB) throw new Error("the body was cut short");
  return { status: response.statusCode };
}

const fifty = (url) => tally(50, () => transfer(url, { up: 10, declared: false }));
const CASES = [
  ...[100, 1000].map((down) => [`${down} MB response`, (url) => tally(1, () => transfer(url, { down }))]),
  ...[32, 100, 1000].map((up) => [
    `${up} MB upload of declared length`,
    (url) => tally(1, () => transfer(url, { up })),
  ]),
  ...[100, 1000].map((up) => [
    `${up} MB upload of unknown length`,
    (url) => tally(1, () => transfer(url, { up, declared: false })),
  ]),
  ["50 concurrent 10 MB uploads of unknown length", fifty, "10MB"],
];

async function peakGrowth(source, origin, work) {
  const { miniflare, urls } = await startWorkers({ worker: { source } }, origin.bulk);
  await request(urls.worker, "/0");
  const resident = () => Number(execFileSync("ps", ["-o", "rss=", "-p", runtimes().at(-1).pid])) / 1024;
  const before = resident();
  let peak = before;
  const sampler = setInterval(() => {
    peak = Math.max(peak, resident());
  }, 50);
  const statuses = await work(urls.worker);
  clearInterval(sampler);
  peak = Math.max(peak, resident());
  await miniflare.dispose();
  return [
    peak - before,
    Object.entries(statuses)
      .map(([status, count]) => `${count} × ${status}`)
      .join(", "),
  ];
}

export async function memory(origin) {
  const rows = [];
  for (const [label, work, maxBody = "2GB"] of CASES) {
    const [bare] = await peakGrowth(BARE, origin, work);
    rows.push([
      label,
      bare,
      ...(await peakGrowth(gateway({ auth: "none", rateLimit: false, maxBody, timeout: "5m" }), origin, work)),
    ]);
  }
  printTable("Memory: peak growth of the runtime's resident size, in MB", ["case", "bare", "gateway", "answers"], rows);
}
