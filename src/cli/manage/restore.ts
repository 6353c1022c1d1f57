import * as z from "zod/mini";
import type { RestoreResult, SavedRecord } from "../../admin/schemas/backup.ts";
import { RECORDS_AT_ONCE, restoreResult } from "../../admin/schemas/backup.ts";
import { connect, explain, GATEWAY_OPTION } from "../../admin-client/client.ts";
import { ApiError } from "../../client/index.ts";
import { groupBy } from "../../util/group-by.ts";
import { isTextList } from "../../util/json.ts";
import { messageOf } from "../../util/text.ts";
import { type Command, counted, table } from "../command.ts";
import { Progress } from "../progress.ts";
import { readBackup } from "./backup-file.ts";

/** References before their balance, and an account's standing before any of its keys can work. */
const ORDER: SavedRecord["type"][] = ["top_up", "account", "key"];
const BATCH_BYTES = 128 * 1024;
const NOUNS = {
  key: "key",
  revocation: "revocation",
  settings: "account setting",
  balance: "balance",
  usage: "usage count",
};
const answer = z.object({ results: z.array(restoreResult) });

async function* batchesOf(file: string): AsyncIterable<SavedRecord[]> {
  for (const type of ORDER) {
    let [batch, bytes]: [SavedRecord[], number] = [[], 0];
    for await (const record of readBackup(file)) {
      if (record.type !== type) continue;
      const size = Buffer.byteLength(JSON.stringify(record));
      if (batch.length === RECORDS_AT_ONCE || (batch.length > 0 && bytes + size > BATCH_BYTES)) {
        yield batch;
        [batch, bytes] = [[], 0];
      }
      batch.push(record);
      bytes += size;
    }
    if (batch.length > 0) yield batch;
  }
}

/** Reads the whole file, so that a fault is found before anything is written. */
async function survey(file: string): Promise<{ records: number; plans: Set<string> }> {
  const found = { records: 0, plans: new Set<string>() };
  try {
    for await (const record of readBackup(file)) {
      found.records++;
      if (record.type === "account" && record.settings?.plan) found.plans.add(record.settings.plan);
    }
  } catch (error) {
    throw new Error(`${messageOf(error)} Nothing was restored.`);
  }
  return found;
}

function keptText(kept: RestoreResult[]): string[] {
  const rows = kept.map(({ kind, id, outcome }) => [
    "",
    NOUNS[kind],
    id,
    outcome === "same" ? "as in the backup" : "differs from the backup",
  ]);
  return kept.length === 0 ? [] : [`These are there already, and stay as they are:\n${table(rows)}`];
}

export const restore: Command = {
  summary: "Add what a backup has and the gateway lacks; safe to run again",
  args: ["FILE"],
  options: { "dry-run": "  show what it would do, and change nothing", ...GATEWAY_OPTION },
  async run(input) {
    const [file = ""] = input.args;
    const [admin, isDryRun] = [connect(input), input.flag("dry-run")];
    const { records: total, plans } = await survey(file);
    const { plans: configured } = await admin("GET", "/me");
    const progress = new Progress();
    const results: RestoreResult[] = [];
    let done = 0;
    try {
      for await (const records of batchesOf(file)) {
        results.push(...answer.parse(await admin("POST", "/restore", { records, dry_run: isDryRun }, true)).results);
        done += records.length;
        progress.show(`${done} of ${total} records`);
      }
    } catch (error) {
      if (done === 0) throw error;
      const cause = error instanceof ApiError ? explain(error) : messageOf(error);
      throw new Error(`${cause} It stopped after ${done} of ${total} records. Run it again to go on.`);
    } finally {
      progress.clear();
    }
    const added = [
      ...groupBy(
        results.filter(({ outcome }) => outcome === "restored"),
        ({ kind }) => kind,
      ),
    ];
    const kept = ["differs", "same"].flatMap((outcome) => results.filter((result) => result.outcome === outcome));
    const missingPlans = [...plans].filter((plan) => isTextList(configured) && !configured.includes(plan));
    const summary = added.map(([kind, some]) => counted(some.length, NOUNS[kind])).join(", ") || "nothing";
    const warnings = missingPlans.map(
      (plan) => `The gateway's config has no plan "${plan}". Until it does, its accounts get the defaults.`,
    );
    return {
      data: {
        dry_run: isDryRun,
        restored: Object.fromEntries(added.map(([kind, some]) => [kind, some.length])),
        kept,
        missing_plans: missingPlans,
      },
      text: [...keptText(kept), ...warnings, `${isDryRun ? "Would restore" : "Restored"} ${summary}.`].join("\n\n"),
    };
  },
};
