import { createHash } from "node:crypto";
import type { RestoreResult } from "../../admin/schemas/answers.ts";
import { RECORDS_AT_ONCE, type SavedRecord } from "../../admin/schemas/backup.ts";
import { describeError } from "../../admin-client/errors.ts";
import { counted } from "../../admin-client/text.ts";
import { groupBy } from "../../util/maps.ts";
import { messageOf } from "../../util/text.ts";
import { type Command, table } from "../command.ts";
import { connect, GATEWAY_OPTION } from "../connect.ts";
import { Progress } from "../progress.ts";
import { readBackup } from "./backup-file.ts";

/** References before their balance, and an account's standing before any of its keys can work. */
const ORDER: SavedRecord["type"][] = ["top_up", "account", "key"];
const BATCH_BYTES = 128 * 1024;

function nounOf(kind: RestoreResult["kind"]): string {
  if (kind === "settings") return "account setting";
  return kind === "usage" ? "usage count" : kind;
}

async function* batchesOf(file: string): AsyncIterable<SavedRecord[]> {
  for (const type of ORDER) {
    let batch: SavedRecord[] = [];
    let bytes = 0;
    for await (const record of readBackup(file)) {
      if (record.type !== type) continue;
      const size = Buffer.byteLength(JSON.stringify(record));
      if (batch.length === RECORDS_AT_ONCE || (batch.length > 0 && bytes + size > BATCH_BYTES)) {
        yield batch;
        batch = [];
        bytes = 0;
      }
      batch.push(record);
      bytes += size;
    }
    if (batch.length > 0) yield batch;
  }
}

interface Survey {
  records: number;
  plans: Set<string>;
  /** A hash of the references, by which the gateway tells them from those of another backup. */
  backup: string;
}

/** Reads the whole file, so that a fault is found before anything is written. */
async function survey(file: string): Promise<Survey> {
  const found = { records: 0, plans: new Set<string>() };
  const hash = createHash("sha256");
  try {
    for await (const record of readBackup(file)) {
      found.records++;
      if (record.type === "account" && record.settings?.plan) found.plans.add(record.settings.plan);
      if (record.type === "top_up") hash.update(JSON.stringify(record));
    }
  } catch (error) {
    throw new Error(`${messageOf(error)} Nothing was restored.`);
  }
  return { ...found, backup: hash.digest("hex").slice(0, 16) };
}

function keptText(kept: RestoreResult[]): string[] {
  const rows = kept.map(({ kind, id, outcome }) => [
    "",
    nounOf(kind),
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
    const admin = connect(input);
    const isDryRun = input.flag("dry-run");
    const { records: total, plans, backup } = await survey(file);
    const { plans: configured } = await admin.me();
    const progress = new Progress();
    const results: RestoreResult[] = [];
    let done = 0;
    try {
      for await (const records of batchesOf(file)) {
        const answer = await admin.restore({ records, dry_run: isDryRun }, { backup });
        results.push(...answer.results);
        done += records.length;
        progress.show(`${done} of ${total} records`);
      }
    } catch (error) {
      if (done === 0) throw error;
      throw new Error(`${describeError(error)} It stopped after ${done} of ${total} records. Run it again to go on.`);
    } finally {
      progress.clear();
    }
    const restored = results.filter(({ outcome }) => outcome === "restored");
    const added = [...groupBy(restored, ({ kind }) => kind)];
    const kept = ["differs", "same"].flatMap((outcome) => results.filter((result) => result.outcome === outcome));
    const missingPlans = [...plans].filter((plan) => !configured.includes(plan));
    const summary = added.map(([kind, some]) => counted(some.length, nounOf(kind))).join(", ") || "nothing";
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
