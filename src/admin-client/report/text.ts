import { counted, pauseIn } from "../text.ts";
import type { Seen } from "./evidence.ts";
import type { Finding } from "./findings.ts";

// The report's wording, which the command line and the console each lay out in their own way.

export const HEADINGS: Record<Finding["kind"], string> = {
  would_break: "Would break callers: the origin served these",
  safe: "Safe to enforce: no caller was served by these",
  no_verdict: "No verdict: nothing shows whether the origin would serve these",
  done: "Done: the running config has settled these",
};

export const PASTE_KEYS = "Paste this into the config, in place of the keys of these names and of observe";
export const PASTE_ROUTES = "Your config has routes of its own. Keep them, put these before them, and remove observe";
const MAX_CHOICES = 50;

/** What pasting leaves undone, if anything. */
export function warningOn(findings: Finding[]): string | undefined {
  const choices = new Set(findings.flatMap((finding) => finding.choices));
  if (choices.size === 0) return undefined;
  return `Left to you: ${counted(choices.size, "change")}, marked "Decide". Unless you make one, its requests are refused once you enforce.`;
}

/** What to say under a finding. */
export function remarksOn({ kind, changes, choices, reshaped }: Finding): string[] {
  const shape = `Enforcing changes the shape of ${counted(reshaped, "error")} for callers who do not take envelopes yet.`;
  const open = new Set(choices);
  const label = kind === "would_break" ? "Change" : "Why";
  return [
    ...changes.filter((text) => !open.has(text)).map((text) => `${label}: ${text}`),
    ...choices.slice(0, MAX_CHOICES).map((text) => `Decide: ${text}`),
    ...(choices.length > MAX_CHOICES
      ? [`Decide: ${choices.length - MAX_CHOICES} more, which report --json lists`]
      : []),
    ...(reshaped > 0 ? [shape] : []),
  ];
}

/** How much of the traffic the report rests on. */
export function extentOf({ since, until, requests, missing, isSampled, pausedAt }: Seen): string[] {
  const minute = (time: number): string => `${new Date(time).toISOString().slice(0, 16)}Z`;
  const period =
    since !== undefined && until !== undefined
      ? `from ${minute(since)} to ${minute(until)}`
      : "over a period that is not known";
  const traffic = requests === undefined ? "an unknown number of requests" : counted(requests, "request");
  return [
    requests === 0 ? "The journal has no request in this period." : `This rests on ${traffic}, ${period}.`,
    isSampled && "The log was sampled or cut, so it is no all-clear: callers and peaks may be missing from it.",
    missing > 0 && `There was no room for ${counted(missing, "event")}, so callers and peaks may be missing.`,
    ...pauseIn({ paused_at: pausedAt }).map((sentence) => `${sentence} So callers and peaks may be missing.`),
  ].filter((sentence) => sentence !== false);
}
