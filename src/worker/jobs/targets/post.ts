// One POST to a webhook, signed as https://www.standardwebhooks.com describes.

import { createHash, createHmac } from "node:crypto";
import type { WebhookSettings } from "../../../contract/targets.ts";
import { toVarveError, VarveError } from "../../../shared/errors.ts";
import { SECOND } from "../../../shared/time.ts";
import { fromBase64 } from "../../core/bytes.ts";
import { callOut, type OutboundAnswer } from "../../core/outbound.ts";
import type { Message } from "../../store/targets/deliveries.ts";
import { isSlack, type Target } from "../../store/targets/records.ts";

export const SECRET_PREFIX = "whsec_";
const QUOTED_CHARACTERS = 200;
const SHORTEST_TOKEN = 8;

export function signatureOf(secret: string, id: string, timestamp: number, body: string): string {
  const key = fromBase64(secret.slice(SECRET_PREFIX.length));
  return `v1,${createHmac("sha256", key).update(`${id}.${timestamp}.${body}`).digest("base64")}`;
}

/** A path or a query may hold a token, and many servers repeat them in an error page. */
function withoutTokens(text: string, { pathname, search }: URL): string {
  const words = (pathname + search).split(/[/?&=]/).filter((word) => word.length >= SHORTEST_TOKEN);
  return words.reduce((rest, word) => rest.replaceAll(word, "…"), text);
}

function refusalOf(url: URL, { status, text }: OutboundAnswer): VarveError | null {
  if (status >= 200 && status < 300) return null;
  const said = withoutTokens(text, url)
    .replace(/[\s\p{Cc}]+/gu, " ")
    .trim()
    .slice(0, QUOTED_CHARACTERS);
  return new VarveError("ServiceUnavailable", `${url.host} answered ${status}${said ? `: ${said}` : "."}`);
}

/** Gives null if the target took the message, and otherwise why not. */
export async function post(
  { id: targetId, settings }: Target<WebhookSettings>,
  secret: string,
  { place, body }: Pick<Message, "place" | "body">,
): Promise<VarveError | null> {
  // The same for every attempt, and for a repeat after a recovery.
  const id = `msg_${createHash("sha256").update(`${targetId} ${place}`).digest("hex").slice(0, 32)}`;
  const timestamp = Math.floor(Date.now() / SECOND);
  const url = new URL(isSlack(settings) ? secret : settings.url);
  const headers = {
    "content-type": "application/json",
    "user-agent": "Varve",
    "webhook-id": id,
    "webhook-timestamp": String(timestamp),
    ...(!isSlack(settings) && { "webhook-signature": signatureOf(secret, id, timestamp, body) }),
  };
  return callOut(url, { method: "POST", headers, body }, { statusSuffices: true }).then(
    (answer) => refusalOf(url, answer),
    toVarveError,
  );
}
