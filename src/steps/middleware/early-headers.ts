import { addVary } from "../../util/http/headers.ts";

const OF_THE_BODY = /^content-(type|length|encoding)$/;

/** The headers that middleware has set before there was an answer, as `cors()` does. */
export type EarlyHeaders = [name: string, value: string][];

/** Adds them to an answer. `keepsOwn` says for which names a value that the answer has already stays. */
export function addEarlyHeaders(headers: Headers, early: EarlyHeaders, keepsOwn: (name: string) => boolean): void {
  for (const [name, value] of early) {
    if (name === "vary") {
      for (const listed of value.split(",")) addVary(headers, listed.trim());
    } else if (name === "set-cookie") {
      if (!headers.getSetCookie().includes(value)) headers.append(name, value);
    } else if (!OF_THE_BODY.test(name) && !(headers.has(name) && keepsOwn(name))) {
      headers.set(name, value);
    }
  }
}
