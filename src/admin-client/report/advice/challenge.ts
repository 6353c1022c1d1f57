import { groupBy } from "../../../util/maps.ts";
import { type CountedEvidence, total } from "../evidence.ts";

/** These are made anew for each answer, so no copy of one would do. */
const CHANGING = /\bnonce=|^(negotiate|ntlm)\b|\[redacted\]/i;

function without(challenge: string, names: string): string {
  const parameter = new RegExp(`(?<=[ ,])(${names})=("[^"]*"|[^,]*)(, *|$)`, "gi");
  return challenge.replace(parameter, "").replace(/[, ]+$/, "");
}

/** The challenge that the origin gave most often for one scheme. A scope that varies by path is left out. */
function usualChallenge(evidence: CountedEvidence[]): string {
  const general = ({ challenge = "" }: CountedEvidence): string =>
    without(challenge, "error|error_description|error_uri");
  const variants = groupBy(evidence, (one) => without(general(one), "scope"));
  const [commonest] = [...variants].sort(([, a], [, b]) => total(b) - total(a));
  const [unscoped, usual] = commonest ?? ["", []];
  const [only, other] = new Set(usual.map(general));
  return only !== undefined && other === undefined ? only : unscoped;
}

/** What the origin's 401s told clients about logging in, as one `WWW-Authenticate` value. */
export function challengeIn(evidence: CountedEvidence[]): string | undefined {
  const fixed = evidence.filter(({ challenge = "" }) => /^[!-~][ -~]*$/.test(challenge) && !CHANGING.test(challenge));
  // What the origin says to a caller without any credential is what a client starts from.
  const anonymous = fixed.filter(({ credential_in }) => credential_in === undefined);
  const schemes = groupBy(anonymous.length > 0 ? anonymous : fixed, ({ challenge = "" }) =>
    challenge.split(" ", 1)[0]?.toLowerCase(),
  );
  return [...schemes.values()].map(usualChallenge).join(", ").slice(0, 1000) || undefined;
}
