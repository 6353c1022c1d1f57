import { KEY_EXISTS, KEY_REVOKED } from "../../admin/schemas/terms.ts";
import type { AdminClient } from "../../admin-client/client.ts";
import { describeError } from "../../admin-client/errors.ts";
import { printable } from "../../admin-client/text.ts";
import { ApiError } from "../../client/index.ts";
import type { Command } from "../command.ts";
import { connect, GATEWAY_OPTION } from "../connect.ts";
import { readBytes } from "../file-text.ts";
import { readKeySheet, type SheetRow } from "./key-sheet.ts";

const AT_ONCE = 4;

type Result = "imported" | "existing" | { problem: string };

async function importRow(admin: AdminClient, row: SheetRow): Promise<Result> {
  if ("problem" in row) return row;
  try {
    await admin.createKey(row.fields);
    return "imported";
  } catch (error) {
    // Anything but a verdict on this row would fail every other row too.
    if (!(error instanceof ApiError) || ![400, 409, 422].includes(error.status)) throw error;
    // By its words, since some dialects carry no details. A revoked key is rightly left as it is.
    const { message } = error;
    return message === KEY_EXISTS || message === KEY_REVOKED ? "existing" : { problem: describeError(error) };
  }
}

export const importKeys: Command = {
  summary: "Import existing keys from a CSV; safe to run again",
  args: ["FILE"],
  options: { encoding: "NAME  for a file that is neither UTF-8 nor UTF-16, such as windows-1252", ...GATEWAY_OPTION },
  async run(input) {
    const admin = connect(input);
    const [file = ""] = input.args;
    const { rows, ignoredColumns } = readKeySheet(await readBytes(file), input.options.encoding);
    if (ignoredColumns.length > 0) console.error(printable(`Ignoring the columns: ${ignoredColumns.join(", ")}`));

    const counts = { imported: 0, existing: 0 };
    const failed: { row: number; problem: string }[] = [];
    for (let start = 0; start < rows.length; start += AT_ONCE) {
      const batch = rows.slice(start, start + AT_ONCE);
      const results = await Promise.all(batch.map((row) => importRow(admin, row)));
      for (const [index, result] of results.entries()) {
        if (typeof result === "string") counts[result]++;
        else failed.push({ row: batch[index]?.row ?? 0, problem: result.problem });
      }
      const done = start + batch.length;
      if (process.stderr.isTTY)
        process.stderr.write(`\r${done} of ${rows.length} rows${done === rows.length ? "\n" : ""}`);
      else if (done % 100 === 0 || done === rows.length) console.error(`${done} of ${rows.length} rows`);
    }
    const summary = `${counts.imported} imported, ${counts.existing} there already, ${failed.length} failed.`;
    return {
      data: { ...counts, failed },
      text: [...failed.map(({ row, problem }) => `Row ${row}: ${problem}`), summary].join("\n"),
      failed: failed.length > 0,
    };
  },
};
