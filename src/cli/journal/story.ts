import { objectsIn } from "../../admin-client/client.ts";
import type { JsonObject } from "../../util/json.ts";
import { isString, isTextList } from "../../util/json.ts";
import { counted } from "../command.ts";

function callerOf({ account, key_id, token_hash, address }: JsonObject): string {
  const from = isString(address) ? ` from ${address}` : "";
  if (isString(account)) return `Account ${account}${isString(key_id) ? ` (${key_id})` : ""}${from}`;
  return `${isString(token_hash) ? `An unverified token (${token_hash})` : "An unknown caller"}${from}`;
}

function originPart({ origin_status, origin_ms, origin_said, replayed }: JsonObject): string {
  const said = isString(origin_said) && origin_said !== "" ? ` It said: ${origin_said.replace(/\s+/g, " ")}` : "";
  if (replayed) return `It was a retry, and got the stored answer without reaching the origin.${said}`;
  if (origin_ms === undefined) return "It did not reach the origin.";
  if (origin_status === undefined) return `It was sent to the origin, which gave no answer in ${origin_ms} ms.`;
  return `The origin answered ${origin_status} in ${origin_ms} ms.${said}`;
}

function answerPart({ status, code, message, envelope, fields }: JsonObject): string {
  if (code === "client_closed") return "The caller left before the answer.";
  if (code === "answer_broken") return `The caller got ${status}, and the origin then broke the body off.`;
  const shape = envelope === false ? ", in the origin's own shape" : "";
  const named = isTextList(fields) && fields.length > 0 ? ` Fields at fault: ${fields.join(", ")}.` : "";
  return `The caller got ${[status, code].filter(Boolean).join(" ")}${shape}${isString(message) ? `: ${message}` : "."}${named}`;
}

/** A request's record in a few plain sentences. */
export function storyOf(record: JsonObject): string[] {
  const { method, path, time, reason, config_error, removed, credits } = record;
  const sentences = [
    `${callerOf(record)} called ${method} ${path} at ${time}.`,
    originPart(record),
    answerPart(record),
    isString(reason) && `The cause, which the caller was not told: ${reason}`,
    isString(config_error) && `The config has a mistake: ${config_error}`,
    isTextList(removed) && removed.length > 0 && `Taken out of the answer: ${removed.join(", ")}.`,
    ...objectsIn(record.would_refuse).map(
      (one) => `The observed ${one.guard} guard would have refused it with ${one.status} ${one.code}.`,
    ),
    typeof credits === "number" && credits > 0
      ? `It was charged ${counted(credits, "credit")}.`
      : "It was not charged.",
  ];
  return sentences.filter(isString).map((sentence) => sentence.replaceAll("\n", " "));
}

/** What is missing from a page of the journal's figures, or nothing. */
export function gapsIn({ uncounted, unrecorded }: JsonObject, showsRecords: boolean): string[] {
  const lost =
    Number(uncounted) > 0 &&
    `The journal could not keep up: ${counted(Number(uncounted), "request")} of this period may be missing here.`;
  const thinned =
    showsRecords &&
    Number(unrecorded) > 0 &&
    `Of this period, ${counted(Number(unrecorded), "request")} had to be counted without a record.`;
  return [lost, thinned].filter(isString);
}
