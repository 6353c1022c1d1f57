import { once } from "node:events";
import { existsSync } from "node:fs";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { stripVTControlCharacters } from "node:util";
import { isTextList, type JsonObject } from "../../util/json.ts";
import { pollUntil } from "../../util/time.ts";
import { LogParser } from "../report/log-parser.ts";
import { freePort, prepareProject, WRANGLER_CONFIGS, wranglerDev } from "./wrangler-dev.ts";

const START_MS = 60_000;
const LOG_MS = 5000;
const MAX_OUTPUT = 20_000;

/** Asks for a path under `/_gateway` that is no route. It loads the config, logs one line, and reaches no origin. */
async function probe(url: string, isRunning: () => boolean): Promise<Response | undefined> {
  for (const deadline = Date.now() + START_MS; isRunning() && Date.now() < deadline; await sleep(200)) {
    const response = await fetch(url, { signal: AbortSignal.timeout(5000) }).catch(() => undefined);
    if (response) return response;
  }
  return undefined;
}

/** This folder's Worker, running in the local runtime on throwaway storage. */
export interface LocalWorker {
  /** With the mount. */
  url: string;
  mistakes: string[];
  /** What the gateway has logged, and what wrangler's config gives cause to warn of. */
  lines: JsonObject[];
  warnings: string[];
}

type Work<T> = (worker: LocalWorker) => T | Promise<T>;

function mistakesIn({ status, config_errors, config_error, reason }: JsonObject): string[] {
  if (status !== 500) return [];
  return isTextList(config_errors) ? config_errors : [String(config_error ?? reason)];
}

async function runOn<T>(state: string, mount: string, args: string[], work: Work<T>): Promise<T> {
  const warnings = prepareProject(state);
  const port = await freePort();
  const child = wranglerDev(port, ["--local", "--persist-to", state, ...args], ["ignore", "pipe", "pipe"]);
  const exited = once(child, "exit");
  const lines: JsonObject[] = [];
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    const parser = new LogParser((line) => lines.push(line));
    stream?.setEncoding("utf8").on("data", (text: string) => {
      output = (output + text).slice(-MAX_OUTPUT);
      parser.write(text);
    });
  }
  try {
    // After a failed build or start, wrangler waits for the files to change.
    const isRunning = (): boolean =>
      child.exitCode === null && !child.killed && !/ERROR.*(Build failed|failed to start)/.test(output);
    const url = `http://127.0.0.1:${port}${mount.replace(/\/$/, "")}`;
    const response = await probe(`${url}/_gateway/check`, isRunning);
    if (!response) throw new Error(`The Worker did not start.\n${stripVTControlCharacters(output).trim()}`);
    const id = response.headers.get("x-request-id");
    const isOurs = (line: JsonObject): boolean => line.event === "request_failed" && line.request_id === id;
    if (id) await pollUntil(() => lines.some(isOurs), LOG_MS, 20);
    const failure = lines.find(isOurs);
    if (!failure)
      throw new Error(
        "The Worker does not answer as a gateway does. If it is mounted in another app, give --mount PATH.",
      );
    return await work({ url, mistakes: mistakesIn(failure), lines, warnings });
  } finally {
    child.kill();
    await exited;
  }
}

/** `args` are for wrangler. */
export async function withLocalWorker<T>(mount: string, args: string[], work: Work<T>): Promise<T> {
  if (!WRANGLER_CONFIGS.some((file) => existsSync(file)))
    throw new Error(
      "This folder has no wrangler config. Run this where the Worker is, or give a running gateway's URL.",
    );
  const state = await mkdtemp(join(tmpdir(), "envelope-gateway-"));
  return runOn(state, mount, args, work).finally(() => rm(state, { recursive: true, force: true, maxRetries: 3 }));
}
