import type { JsonObject } from "../../util/json.ts";
import { Entries } from "./entries.ts";
import { type CountedEvidence, isServed } from "./evidence.ts";
import { doubtOfKey, doubtOfKeyTerms, doubtOfRoute } from "./rule.ts";

/** What enforcing means for some requests. */
export interface Advice {
  kind: "would_break" | "safe" | "no_verdict" | "done";
  /** The change to make, or the reason why there is none. */
  text: string;
  /** The change is not in the config to paste. */
  isChoice?: boolean;
}

const SETTLED: Record<string, string> = {
  admitted: "it lets these through",
  moved: "these went to another origin than the one that it has now",
  enforced: "it enforces this guard here, and what that refuses is under Refused now",
};

function withoutAdvice({ verdict, folded_path, limit_ms, routing }: CountedEvidence): Advice {
  if (verdict === "denied" || verdict === "refused") return { kind: "safe", text: "the origin refused these too" };
  const isOld = folded_path === undefined && limit_ms === undefined && routing === undefined;
  const text = isOld
    ? "an earlier release logged these, without the origin's answer"
    : "the origin failed or was not asked";
  return { kind: "no_verdict", text };
}

/** The config that a report is putting together. Nothing gets into it but through the rule in `rule.ts`. */
export class Draft {
  readonly notes = new Set<string>();
  readonly advice = new Map<CountedEvidence, Advice>();
  readonly #keys: JsonObject = {};
  readonly #entries = new Entries();
  readonly #routing: string | undefined;

  /** `routing` says where the config's routes come from. */
  constructor(routing: string | undefined) {
    this.#routing = routing;
  }

  adviceOn(evidence: CountedEvidence): Advice {
    const { settled } = evidence;
    if (settled) return { kind: "done", text: SETTLED[settled] ?? "this guard's setting has been changed since" };
    return this.advice.get(evidence) ?? withoutAdvice(evidence);
  }

  advise(evidence: CountedEvidence[], kind: Advice["kind"], text: string): void {
    for (const one of evidence) this.advice.set(one, { kind, text });
  }

  /** Names a change, and why it is left to the operator. */
  leave(evidence: CountedEvidence[], change: string, reason?: string): void {
    const text = reason === undefined ? change : `${change}? Not pasted: ${reason}`;
    for (const one of evidence)
      this.advice.set(one, { kind: isServed(one) ? "would_break" : "no_verdict", text, isChoice: true });
  }

  /** Leaves what is in doubt to the operator, and returns the rest. */
  #screen(evidence: CountedEvidence[], change: string, doubtOf: typeof doubtOfKey): CountedEvidence[] {
    const sound: CountedEvidence[] = [];
    for (const one of evidence.filter(({ settled }) => !settled)) {
      const doubt = doubtOf(one);
      if (doubt) this.leave([one], change, doubt);
      else sound.push(one);
    }
    this.advise(sound, "would_break", change);
    return sound;
  }

  /** Gives one endpoint these policies if its evidence justifies that, and says whether it did. */
  proposeRoute(evidence: CountedEvidence[], policies: JsonObject, change: string): boolean {
    const [sound] = this.#screen(evidence, change, doubtOfRoute);
    if (sound) this.#entries.add(sound.method ?? "", sound.folded_path ?? "", policies);
    return sound !== undefined;
  }

  /** Replaces a top-level key whole, if the evidence justifies that. */
  proposeKey(evidence: CountedEvidence[], key: string, value: JsonObject, change: string): void {
    const sound = this.#screen(evidence, change, doubtOfKey);
    if (sound.length > 0) this.#keys[key] = { ...value };
  }

  /** Adds to a top-level key what admits nobody. `value` is the whole key, for when nothing else has set it. */
  amendKey(evidence: CountedEvidence, key: string, value: JsonObject): void {
    if (!evidence.settled && !doubtOfKeyTerms(evidence)) this.#keys[key] = Object.assign({}, value, this.#keys[key]);
  }

  /** Keeps an endpoint as it is, although an entry with a parameter would match it. */
  keepAsItIs({ method = "", folded_path = "" }: CountedEvidence): void {
    this.#entries.add(method, folded_path, {});
  }

  get publicEntries(): Entries["all"] {
    return this.#entries.all.filter(({ policies }) => policies.auth === "none");
  }

  /** Whether `routes` can be given whole. A config's own would be replaced, and what they guard with them. */
  get #mayReplaceRoutes(): boolean {
    return this.#routing === "default" || this.#routing === "openapi";
  }

  /** Top-level keys, each in place of the config's own. */
  suggested(): JsonObject {
    const routes = this.#mayReplaceRoutes ? this.#entries.routes() : [];
    const rest = this.#routing === "default" ? [{ path: "/*" }] : [];
    return { ...this.#keys, ...(routes.length > 0 && { routes: [...routes, ...rest] }) };
  }

  /** The entries to put before those that the config has. */
  suggestedRoutes(): JsonObject[] {
    return this.#mayReplaceRoutes ? [] : this.#entries.routes();
  }
}
