import { refusal } from "../errors/error.ts";
import type { JsonObject } from "../util/json.ts";

/** A page of stored records. They are passed on unread, since another release may have written them. */
export type Stored<Page, List extends keyof Page> = Omit<Page, List> & Record<List, JsonObject[]>;

export function checked(cursor: string | undefined, shape: RegExp): string | undefined {
  if (cursor && !shape.test(cursor)) throw refusal("invalid_cursor");
  return cursor || undefined;
}

/** A cursor that counts rows. One more is asked for, to tell whether there are more. */
export function pageAt(cursor: string | undefined, limit: number): { offset: number; limit: number } {
  return { offset: Number(checked(cursor, /^\d{1,9}$/) ?? 0), limit: limit + 1 };
}

export function nextCursor(rows: unknown[], { offset, limit }: { offset: number; limit: number }): string | null {
  return rows.length < limit ? null : String(offset + limit - 1);
}
