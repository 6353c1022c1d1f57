import { rmSync } from "node:fs";
import { open, rename } from "node:fs/promises";
import * as z from "zod/mini";
import { BACKUP_FORMAT, BACKUP_VERSION, type SavedRecord, savedRecord } from "../../admin/schemas/backup.ts";
import { ensureZodMessages } from "../../config/parse.ts";
import { isObject, tryJson } from "../../util/json.ts";
import { LineError, linesOf } from "../file-text.ts";

const header = z.object({ format: z.literal(BACKUP_FORMAT), version: z.int() });
const end = z.object({ type: z.literal("end"), records: z.int() });
const SIGNALS = ["SIGINT", "SIGTERM"];

/** In ASCII alone, which no change of code page can harm. */
function lineOf(value: unknown): string {
  const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return `${JSON.stringify(value).replace(/[^ -~]/g, escaped)}\n`;
}

/** Writes beside `file` and then takes its place, so that a failure leaves what was there. */
export async function writeBackup(file: string, pages: AsyncIterable<SavedRecord[]>): Promise<void> {
  const draft = `${file}.${process.pid}.part`;
  const handle = await open(draft, "wx", 0o600).catch((error) =>
    Promise.reject(new Error(`Could not write ${file} (${error.code}). Check its folder.`)),
  );
  const abandon = (): void => {
    rmSync(draft, { force: true });
    process.exit(1);
  };
  for (const signal of SIGNALS) process.once(signal, abandon);
  try {
    let records = 0;
    await handle.appendFile(lineOf({ format: BACKUP_FORMAT, version: BACKUP_VERSION, created_at: new Date() }));
    for await (const page of pages) {
      records += page.length;
      await handle.appendFile(page.map(lineOf).join(""));
    }
    await handle.appendFile(lineOf({ type: "end", records }));
    await handle.sync();
    await handle.close();
    await rename(draft, file);
  } finally {
    await handle.close();
    rmSync(draft, { force: true });
    for (const signal of SIGNALS) process.off(signal, abandon);
  }
}

function headerFault(value: unknown): string | undefined {
  const version = header.safeParse(value).data?.version;
  if (version === BACKUP_VERSION) return undefined;
  if (version === undefined || version < BACKUP_VERSION) return "this is not how a backup of the gateway's starts.";
  return `the backup has format version ${version}, and this release knows only ${BACKUP_VERSION}. Use a later release.`;
}

function nameOf(record: SavedRecord): string {
  return record.type === "top_up" ? `top_up ${record.account}\n${record.reference}` : `${record.type} ${record.id}`;
}

/** An earlier release saved references that differed in half a character as the same. */
function isMangled(record: SavedRecord): boolean {
  return record.type === "top_up" && record.reference.includes("\ufffd");
}

/** The records of a backup. It throws at the first fault, which may be at the very end. */
export async function* readBackup(file: string): AsyncIterable<SavedRecord> {
  ensureZodMessages();
  const lineByName = new Map<string, number>();
  let part: "header" | "records" | "ended" = "header";
  let last = 0;
  let count = 0;
  for await (const { number, text } of linesOf(file)) {
    const fault = (cause: string): LineError => new LineError(file, number, cause);
    const value = tryJson(text);
    last = number;
    if (part === "ended") throw fault("the backup has ended before this line.");
    if (part === "header") {
      const cause = headerFault(value);
      if (cause) throw fault(cause);
      part = "records";
      continue;
    }
    if (!isObject(value)) throw fault("it is not one whole JSON object, so the file is cut short or was edited badly.");
    const expected = end.safeParse(value).data?.records;
    if (expected === count) {
      part = "ended";
      continue;
    }
    if (expected !== undefined)
      throw fault(
        `the backup had ${expected} records, and now has ${count}. If you meant that, correct the number here.`,
      );
    const { data, error } = savedRecord.safeParse(value);
    if (!data) throw fault(`${error.issues[0]?.path.join(".") || "the record"}: ${error.issues[0]?.message}.`);
    const earlier = lineByName.get(nameOf(data));
    if (earlier && !isMangled(data)) throw fault(`this ${data.type} is in line ${earlier} too.`);
    lineByName.set(nameOf(data), number);
    count++;
    yield data;
  }
  if (part === "header") throw new Error(`${file} is empty.`);
  if (part === "records")
    throw new LineError(file, last, "the file is cut short after this line: its closing line is missing.");
}
