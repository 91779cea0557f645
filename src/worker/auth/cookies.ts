// Cookies, and the checks that keep other sites from using them.

import { CSRF_HEADER } from "../../contract/sign-in.ts";
import { VarveError } from "../../shared/errors.ts";
import type { Exchange } from "../core/exchange.ts";

export interface CookieKind {
  name: string;
  path: string;
  sameSite: "Strict" | "Lax";
}

export const SESSION_COOKIE: CookieKind = { name: "varve_session", path: "/_/", sameSite: "Strict" };

export function setCookie({ name, path, sameSite }: CookieKind, value: string, seconds: number): string {
  return `${name}=${value}; Max-Age=${Math.ceil(seconds)}; Path=${path}; HttpOnly; Secure; SameSite=${sameSite}`;
}

export function clearCookie(kind: CookieKind): string {
  return setCookie(kind, "", 0);
}

/** Null if the cookie is sent twice: a sibling domain planted one of them, and there is no telling which. */
export function readCookie(request: Request, { name }: CookieKind): string | null {
  const [cookie, twin] = (request.headers.get("cookie") ?? "")
    .split(/[;,]/)
    .map((pair) => pair.trim())
    .filter((pair) => pair.startsWith(`${name}=`));
  return (twin === undefined && cookie?.slice(name.length + 1)) || null;
}

export function originOf({ secure, host }: Exchange): string {
  return `${secure ? "https" : "http"}://${host}`;
}

/** SameSite is not enough: a bucket's own host name, and any other sibling domain, is the same site. */
export function refuseOtherOrigins(exchange: Exchange): void {
  const { headers } = exchange.request;
  const site = headers.get("sec-fetch-site");
  const origin = headers.get("origin") ?? originOf(exchange);
  if (site === null ? origin === originOf(exchange) : site === "same-origin" || site === "none") return;
  throw new VarveError(
    "AccessDenied",
    "Signing in, and sessions, work only from this deployment's own pages.",
  );
}

/**
 * Protects against cross-site request forgery. A write must also carry a custom header, which an HTML form cannot
 * send. That covers browsers that send neither Origin nor Sec-Fetch-Site.
 */
export function refuseForgery(exchange: Exchange): void {
  refuseOtherOrigins(exchange);
  const { method, headers } = exchange.request;
  if (method === "GET" || method === "HEAD" || headers.has(CSRF_HEADER)) return;
  throw new VarveError("AccessDenied", `With a session cookie, ${method} needs the header ${CSRF_HEADER}.`);
}
