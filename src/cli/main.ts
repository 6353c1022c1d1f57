#!/usr/bin/env node
import { type ParseArgsOptionsConfig, parseArgs } from "node:util";
import { describeError, InDoubt } from "../admin-client/errors.ts";
import { printable } from "../admin-client/text.ts";
import { ApiError } from "../client/index.ts";
import { isString } from "../util/json.ts";
import { inertJson, messageOf } from "../util/text.ts";
import { type Command, type Input, type Output, table, UsageError } from "./command.ts";
import { openConsole } from "./console.ts";
import { openapi } from "./contract/openapi.ts";
import { explainRequest, listErrors, showAudit, showUsage } from "./journal/commands.ts";
import { addCredits, listAccounts, removeCredits, setAccount, showAccount } from "./manage/accounts.ts";
import { backup } from "./manage/backup.ts";
import { importKeys } from "./manage/import.ts";
import { createKey, listKeys, revokeKey, rotateKey, showKey } from "./manage/keys.ts";
import { restore } from "./manage/restore.ts";
import { report } from "./report/report.ts";
import { check } from "./setup/check.ts";
import { init } from "./setup/init.ts";

const COMMANDS = Object.entries<Command>({
  init,
  check,
  report,
  openapi,
  console: openConsole,
  explain: explainRequest,
  errors: listErrors,
  usage: showUsage,
  audit: showAudit,
  "keys create": createKey,
  "keys import": importKeys,
  "keys list": listKeys,
  "keys show": showKey,
  "keys revoke": revokeKey,
  "keys rotate": rotateKey,
  "accounts list": listAccounts,
  "accounts set": setAccount,
  "accounts show": showAccount,
  "credits add": addCredits,
  "credits remove": removeCredits,
  backup,
  restore,
});

function overview(): string {
  return `Usage: envelope-gateway COMMAND [--json] [--help]

${table(COMMANDS.map(([name, { args = [], summary }]) => [`  ${[name, ...args].join(" ")}`, summary]))}

Commands that ask a gateway need ADMIN_TOKEN in the environment, and --url or GATEWAY_URL.
Exit codes: 0 done, 1 failed, 2 called wrongly.`;
}

function helpFor(name: string, { summary, args = [], options }: Command): string {
  const rows = Object.entries({ ...options, json: "  print JSON" }).map(([option, help]) =>
    `--${option} ${help}`.split(/ {2,}/),
  );
  return `Usage: envelope-gateway ${[name, ...args].join(" ")} [OPTIONS]\n\n${summary}.\n\n${table(rows.map((row) => ["", ...row]))}`;
}

function parseWords(command: Command, args: string[]): { values: Record<string, unknown>; positionals: string[] } {
  const options: ParseArgsOptionsConfig = {};
  for (const [name, help] of Object.entries(command.options))
    options[name] = { type: help.startsWith(" ") ? "boolean" : "string" };
  try {
    return parseArgs({ args, options, allowPositionals: true });
  } catch (error) {
    throw new UsageError(`${messageOf(error).split(/\.\s/, 1)[0]}.`);
  }
}

function inputFor(command: Command, words: string[]): Input {
  const { values, positionals } = parseWords(command, words);
  const { args = [] } = command;
  const least = args.filter((arg) => !arg.startsWith("[")).length;
  const most = args.some((arg) => arg.includes("…")) ? Number.POSITIVE_INFINITY : args.length;
  if (positionals.length < least || positionals.length > most)
    throw new UsageError(`Expected ${args.join(" ") || "options only"}.`);
  const options: Input["options"] = {};
  for (const [name, value] of Object.entries(values)) if (isString(value)) options[name] = value;
  const required = (name: string): string => {
    const value = options[name];
    if (!value) throw new UsageError(`--${name} is required.`);
    return value;
  };
  return { args: positionals, options, required, flag: (name) => values[name] === true };
}

async function run(words: string[]): Promise<Output> {
  const wantsHelp = words.includes("--help") || words.includes("-h") || words[0] === "help";
  const [name, command] =
    COMMANDS.find(([candidate]) => candidate.split(" ").every((word, index) => words[index] === word)) ?? [];
  if (wantsHelp) {
    const text = name && command ? helpFor(name, command) : overview();
    return { text, data: { help: text } };
  }
  if (!name || !command)
    throw new UsageError(`${words.length > 0 ? "That is not a command." : "Give a command."}\n\n${overview()}`);
  try {
    return await command.run(inputFor(command, words.slice(name.split(" ").length)));
  } catch (error) {
    throw error instanceof UsageError ? new UsageError(`${error.message} See: envelope-gateway ${name} --help`) : error;
  }
}

const json = process.argv.includes("--json");
try {
  const { data, text, failed, file } = await run(process.argv.slice(2).filter((word) => word !== "--json"));
  if (file && !process.stdout.isTTY && (file === "json" || !json)) process.stdout.write(text);
  else console.log(json ? inertJson(data, 2) : printable(text));
  process.exitCode = failed ? 1 : 0;
} catch (error) {
  const cause = error instanceof InDoubt ? error.cause : error;
  const api = cause instanceof ApiError ? cause : undefined;
  const message = describeError(error);
  if (json) console.log(inertJson({ error: { message, code: api?.code, request_id: api?.requestId } }, 2));
  else console.error(printable(message));
  process.exitCode = error instanceof UsageError ? 2 : 1;
}
