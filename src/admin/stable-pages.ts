// Sums change their order under traffic, and have no id to go on from. So a first page stores the rest of its list as a
// snapshot, from which the later pages are cut. Where there is none, a cursor still counts rows.
import { withRoom } from "../journal/room.ts";
import { readSnapshot, type Snapshot, writeSnapshot } from "../journal/snapshots.ts";
import { sortableId } from "../util/crypto.ts";
import type { AdminContext } from "./context.ts";
import { checked } from "./paging.ts";

/** The offset, which is all that an earlier release wrote, the period's start, and the snapshot. */
const CURSOR = /^\d{1,9}(?:\.\d{1,15}(?:\.[\dA-Z]{26})?)?$/;
const PAGES_AHEAD = 100;
const MIN_ROWS_AHEAD = 2000;
const MAX_ROWS_AHEAD = 50_000;

/** So that reading a full database again and again does not delete its requests. */
const IN_PLACE_OF_OTHERS = { snapshotsKeptMs: 0 };

interface Listing {
  /** The list and its filters. A cursor of another list finds no snapshot. */
  name: unknown[];
  cursor: string | undefined;
  since: number;
  limit: number;
  read(range: { since: number; offset: number; limit: number }): Promise<unknown[]>;
}

interface StablePage {
  rows: unknown[];
  next_cursor: string | null;
  /** The first page's, since a duration back from now moves on. */
  since: number;
}

function parseCursor({ cursor, since }: Listing): { offset: number; since: number; snapshotId?: string } {
  const [offset = 0, firstSince = since, snapshotId] = checked(cursor, CURSOR)?.split(".") ?? [];
  return { offset: Number(offset), since: Number(firstSince), snapshotId };
}

export async function stablePage({ journal }: AdminContext, db: D1Database, listing: Listing): Promise<StablePage> {
  const { limit } = listing;
  const { offset, since, snapshotId } = parseCursor(listing);
  const storedId = (id: string): string => id + JSON.stringify(listing.name);
  const pageOf = (rows: unknown[], id?: string): StablePage => {
    const parts = [offset + rows.length, since, id].filter((part) => part !== undefined);
    return { rows, since, next_cursor: parts.join(".") };
  };

  const stored = snapshotId && (await readSnapshot(db, storedId(snapshotId), offset, limit + 1));
  if (stored) {
    if (stored.rows.length > limit) return pageOf(stored.rows.slice(0, limit), snapshotId);
    return stored.isCut ? pageOf(stored.rows) : { rows: stored.rows, since, next_cursor: null };
  }

  const end = limit + Math.min(Math.max(limit * PAGES_AHEAD, MIN_ROWS_AHEAD), MAX_ROWS_AHEAD);
  const rows = await listing.read({ since, offset, limit: end + 1 });
  if (rows.length <= limit) return { rows, since, next_cursor: null };
  const id = sortableId(Date.now());
  const rest: Snapshot = {
    id: storedId(id),
    start: offset + limit,
    rows: rows.slice(limit, end),
    isCut: rows.length > end,
  };
  const { meter } = journal.store;
  // A journal that refuses this is paused or failing, and takes no traffic either, so its order stands still.
  await withRoom(db, meter, () => writeSnapshot(db, meter, rest), IN_PLACE_OF_OTHERS).catch(() => {});
  return pageOf(rows.slice(0, limit), id);
}
