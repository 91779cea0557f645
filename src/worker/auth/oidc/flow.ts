// The two requests of an OIDC sign-in: the redirect to the provider, and the callback from it. Between them the
// attempt is kept in a cookie. That ties it to the browser that began it, and nobody can write to D1 without signing
// in.

import * as v from "valibot";
import { CALLBACK_PATH } from "../../../contract/sign-in.ts";
import { VarveError } from "../../../shared/errors.ts";
import { fromBase64, fromUtf8, toBase64Url, utf8 } from "../../core/bytes.ts";
import type { Exchange } from "../../core/exchange.ts";
import { type CookieKind, clearCookie, originOf, readCookie, setCookie } from "../cookies.ts";
import { admit } from "./admit.ts";
import { newChallenge, ProviderClient, reasonOf } from "./client.ts";
import { clientSecretOf, providerQuery } from "./providers.ts";

/** Time to find a password and a second factor. */
const ATTEMPT_SECONDS = 600;
/** The longest URL to return to after signing in. It keeps the cookie under the 4 KB that browsers accept. */
const MAX_NEXT = 2000;
const CONSOLE = "/_/";

const Attempt = v.pipe(
  v.string(),
  v.parseJson(),
  v.object({
    provider: v.string(),
    next: v.string(),
    state: v.string(),
    nonce: v.string(),
    verifier: v.string(),
  }),
);

export interface Redirect {
  location: string;
  cookies: string[];
}

export function redirectUriOf(exchange: Exchange): string {
  return originOf(exchange) + CALLBACK_PATH;
}

/**
 * Each attempt has its own cookie, so that two tabs do not clash. It is Lax because the callback comes from another
 * site.
 */
function attemptCookie(state: string): CookieKind {
  return { name: `varve_attempt_${state.slice(0, 12)}`, path: CALLBACK_PATH, sameSite: "Lax" };
}

/** Only a page of the console, so that a sign-in link can neither lead elsewhere nor call the API. */
function safeDestination(next: string): string {
  const url = next.startsWith(CONSOLE) ? URL.parse(next, "https://console.invalid") : null;
  if (!url?.pathname.startsWith(CONSOLE) || url.pathname.startsWith("/_/api")) return CONSOLE;
  const destination = url.pathname + url.search + url.hash;
  return destination.length <= MAX_NEXT ? destination : CONSOLE;
}

async function clientFor(exchange: Exchange, providerId: string): Promise<ProviderClient> {
  const provider = await exchange.runtime.db.read(providerQuery(providerId));
  if (!provider.enabled)
    throw new VarveError("AccessDenied", `Signing in with ${provider.name} is turned off.`);
  return ProviderClient.discover(provider, redirectUriOf(exchange));
}

export async function beginSignIn(exchange: Exchange, providerId: string, next: string): Promise<Redirect> {
  const client = await clientFor(exchange, providerId);
  const attempt = { ...newChallenge(), provider: client.provider.id, next: safeDestination(next) };
  const cookie = setCookie(
    attemptCookie(attempt.state),
    toBase64Url(utf8(JSON.stringify(attempt))),
    ATTEMPT_SECONDS,
  );
  return { location: await client.authorizationUrl(attempt), cookies: [cookie] };
}

export async function finishSignIn(exchange: Exchange): Promise<Redirect> {
  const callback = new URLSearchParams(exchange.rawQuery);
  const cookie = attemptCookie(callback.get("state") ?? "");
  const saved = v.safeParse(Attempt, fromUtf8(fromBase64(readCookie(exchange.request, cookie) ?? "")));
  if (!saved.success) {
    throw new VarveError(
      "AccessDenied",
      "This sign-in took too long, or began in another browser. Try again.",
    );
  }
  const client = await clientFor(exchange, saved.output.provider);
  const { provider } = client;
  const secret = clientSecretOf(exchange.runtime.settings, provider);
  const claims = await client.redeem(callback, saved.output, secret).catch((cause: unknown) => {
    throw new VarveError("AccessDenied", `Signing in with ${provider.name} failed: ${reasonOf(cause)}.`, {
      cause,
    });
  });
  const session = await admit(exchange, provider, claims);
  return { location: safeDestination(saved.output.next), cookies: [session, clearCookie(cookie)] };
}
