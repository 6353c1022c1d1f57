import { getOrCreate } from "../util/maps.ts";
import { CODES, type CodeDefinition, type DialectOverride } from "./codes.ts";
import type { ErrorView } from "./error.ts";
import { phraseOf, typeOf } from "./status.ts";

export const DIALECTS = ["canonical", "zod", "flat", "drf", "pydantic", "typed", "problem"] as const;
export type Dialect = (typeof DIALECTS)[number];

/** Writes an error in the API's own shape: a string, a `Response`, or a value to send as JSON. */
export type CustomDialect = (error: Omit<ErrorView, "title">) => unknown;

interface CatalogOverride extends Partial<Pick<CatalogEntry, "status" | "message" | "type" | "causes" | "recovery">> {
  as?: string;
}

export interface Rule {
  status?: number;
  code?: string;
  message?: RegExp;
  to: string;
}

export interface ErrorOptions {
  dialect?: Dialect | CustomDialect;
  /** An envelope keeps only what is recognised as harmless. */
  strict?: boolean;
  /** Members of an origin's 4xx that stay although they look private. */
  keep?: string[];
  docsUrl?: string;
  upgradeUrl?: string;
  catalog?: Record<string, CatalogOverride>;
  rules?: Rule[];
}

/** One code as one dialect speaks it. */
export interface CatalogEntry {
  /** The canonical code. */
  id: string;
  /** The code on the wire. */
  code: string;
  status: number;
  /** The `error` member of `flat`, where it is not the status's phrase. */
  flatName?: string;
  type?: string;
  message: string;
  /** The operator wrote the message, so it outranks the gateway's own wording. */
  reworded: boolean;
  causes: string[];
  recovery: string;
}

const DEFINITIONS = new Map<string, CodeDefinition>(Object.entries(CODES));
const GENERAL = new Map([...DEFINITIONS].filter(([, row]) => row.general).map(([code, row]) => [row.status, code]));

export function isBuiltIn(code: string): boolean {
  return DEFINITIONS.has(code);
}

export function generalCode(status: number): string {
  return GENERAL.get(status) ?? `http_${status}`;
}

export function generalMessage(status: number): string {
  return DEFINITIONS.get(generalCode(status))?.message ?? `${phraseOf(status)}.`;
}

function readCell(cell: DialectOverride | undefined): { name?: string; status?: number } {
  if (typeof cell === "object") return cell;
  return typeof cell === "number" ? { status: cell } : { name: cell };
}

function entryFor(id: string, dialect: Dialect, adjustment: CatalogOverride = {}): CatalogEntry {
  const row = DEFINITIONS.get(id);
  const cell = readCell(dialect === "canonical" || dialect === "problem" ? undefined : row?.[dialect]);
  const status = adjustment.status ?? cell.status ?? row?.status ?? 500;
  // A refusal that poses as a 404 must not give itself away in its message.
  const message = row && status !== 404 ? row.message : generalMessage(status);
  return {
    id,
    code: adjustment.as ?? (dialect === "flat" ? undefined : cell.name) ?? id,
    status,
    flatName: dialect === "flat" ? cell.name : undefined,
    type: adjustment.type,
    message: adjustment.message ?? message,
    reworded: adjustment.message !== undefined,
    causes: adjustment.causes ?? (row ? [row.cause] : []),
    recovery: adjustment.recovery ?? row?.recovery ?? "",
  };
}

export function entryType(entry: CatalogEntry, status = entry.status): string {
  return entry.type ?? typeOf(status, entry.id);
}

/** The built-in codes with an operator's additions and adjustments. */
export class Catalog {
  readonly options: ErrorOptions;
  readonly dialect: Dialect;
  readonly #byDialect = new Map<Dialect, Map<string, CatalogEntry>>();

  constructor(options: ErrorOptions = {}) {
    this.options = options;
    this.dialect = typeof options.dialect === "string" ? options.dialect : "canonical";
  }

  /** Every entry as `dialect` speaks it, by canonical code. */
  entries(dialect: Dialect = this.dialect): Map<string, CatalogEntry> {
    return getOrCreate(this.#byDialect, dialect, () => {
      const adjustments = new Map(Object.entries(this.options.catalog ?? {}));
      const ids = [...new Set([...DEFINITIONS.keys(), ...adjustments.keys()])];
      return new Map(ids.map((id) => [id, entryFor(id, dialect, adjustments.get(id))]));
    });
  }

  /** The canonical codes that any of `dialects` sends under this name and status. */
  meanings(name: string, status: number, dialects: readonly Dialect[]): string[] {
    const ids = new Set<string>();
    for (const dialect of dialects) {
      for (const entry of this.entries(dialect).values()) {
        if (entry.status === status && (entry.code === name || entry.flatName === name)) ids.add(entry.id);
      }
    }
    return [...ids];
  }
}
