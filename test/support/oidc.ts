// A real OpenID provider on loopback, and as much of a browser as it takes to sign in through it.

import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import Provider from "oidc-provider";
import { CALLBACK_PATH, CSRF_HEADER } from "../../src/contract/sign-in.ts";

const CLIENT = { client_id: "varve", client_secret: "client-secret_for.tests~only" };
const PUBLIC_CLIENT_ID = "varve-public";
const LOGIN_PAGE = `<!doctype html><title>Test provider</title>
<form method="post"><label>Login <input name="login"></label> <button>Continue</button></form>`;

const signingKey = () => generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey;

export interface OidcOptions {
  /** Claims by subject. Any other login is let in with `<login>@example.com`, verified. */
  accounts?: Record<string, Record<string, unknown>>;
  /** The one way in which the client may send its secret. */
  clientAuthentication?: "client_secret_basic" | "client_secret_post";
}

/** Its sign-in page has a field labelled Login and a button named Continue. The caller stops it. */
export async function startOidcProvider(
  varveUrl: string,
  { accounts = {}, clientAuthentication }: OidcOptions = {},
) {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const issuer = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const key = signingKey();
  const redirect_uris = [varveUrl + CALLBACK_PATH];
  const provider = new Provider(issuer, {
    clients: [
      { ...CLIENT, redirect_uris, token_endpoint_auth_method: clientAuthentication ?? "client_secret_basic" },
      { client_id: PUBLIC_CLIENT_ID, redirect_uris, token_endpoint_auth_method: "none" },
    ],
    ...(clientAuthentication && { clientAuthMethods: [clientAuthentication, "none"] }),
    jwks: { keys: [{ ...key.export({ format: "jwk" }), kid: "test" }] },
    cookies: { keys: ["cookie-key-for-tests"] },
    claims: {
      openid: ["sub"],
      email: ["email", "email_verified"],
      profile: ["preferred_username", "groups"],
    },
    features: { devInteractions: { enabled: false } },
    pkce: { required: () => true },
    ttl: { AccessToken: 600, Grant: 600, IdToken: 600, Interaction: 600, Session: 600 },
    findAccount: (_, sub) => ({
      accountId: sub,
      claims: () => ({ sub, ...(accounts[sub] ?? { email: `${sub}@example.com`, email_verified: true }) }),
    }),
  });

  const running = {
    issuer,
    accounts,
    /** Signs its ID tokens. */
    key,
    /** The body for POST /admin/providers. */
    settings: { id: "test", name: "Test provider", issuer, ...CLIENT },
    publicClientId: PUBLIC_CLIENT_ID,
    /** Replace it to make the provider misbehave. */
    alterIdToken: (token: string) => token,
    async stop() {
      server.closeAllConnections();
      await once(server.close(), "close");
    },
  };

  provider.use(async (context, next) => {
    if (!context.path.startsWith("/interaction/")) {
      await next();
      if (context.body?.id_token) context.body.id_token = running.alterIdToken(context.body.id_token);
      return;
    }
    if (context.method === "GET") {
      context.body = LOGIN_PAGE;
      return;
    }
    const { params } = await provider.interactionDetails(context.req, context.res);
    const accountId = new URLSearchParams(await text(context.req)).get("login");
    const grant = new provider.Grant({ accountId, clientId: params.client_id });
    grant.addOIDCScope(params.scope);
    const result = accountId
      ? { login: { accountId }, consent: { grantId: await grant.save() } }
      : { error: "access_denied", error_description: "Nobody signed in" };
    context.redirect(await provider.interactionResult(context.req, context.res, result));
  });
  server.on("request", provider.callback());
  return running;
}

export type OidcProvider = Awaited<ReturnType<typeof startOidcProvider>>;

/** Keeps cookies, and sends every one to every address: the server must not rely on their scope. */
export class CookieClient {
  readonly cookies = new Map<string, string>();
  readonly #base: string;
  readonly #headers: Record<string, string>;

  constructor(varveUrl: string, headers: Record<string, string> = {}) {
    this.#base = varveUrl;
    this.#headers = headers;
  }

  async fetch(url: string, init: RequestInit = {}) {
    const cookie = [...this.cookies].map((pair) => pair.join("=")).join("; ");
    const headers = { cookie, ...this.#headers, ...init.headers };
    const response = await fetch(new URL(url, this.#base), { ...init, headers, redirect: "manual" });
    for (const line of response.headers.getSetCookie()) {
      const [, name, value] = /^([^=]+)=([^;]*)/.exec(line);
      if (value) this.cookies.set(name, value);
      else this.cookies.delete(name);
    }
    return response;
  }

  /** Calls a route below /_/api as the console does. */
  async call(method: string, route: string, body?: unknown) {
    const response = await this.fetch(`/_/api${route}`, {
      method,
      headers: { [CSRF_HEADER]: "1" },
      body: body === undefined ? undefined : JSON.stringify(body),
    });
    return { status: response.status, body: JSON.parse((await response.text()) || "null") };
  }

  /** Goes through the provider, and gives the callback's URL without visiting it. An empty login gives up. */
  async authorize(login: string, start = "/_/api/sign-in/test") {
    let url = new URL(start, this.#base).href;
    while (!url.startsWith(this.#base + CALLBACK_PATH)) {
      const form = url.includes("/interaction/")
        ? { method: "POST", body: new URLSearchParams({ login }) }
        : {};
      const response = await this.fetch(url, form);
      const page = await response.text();
      if (!response.headers.has("location")) throw new Error(`${url} answered ${response.status}: ${page}`);
      url = new URL(response.headers.get("location"), url).href;
    }
    return url;
  }

  /** Where a visit to `url` is sent on to, with its query decoded. */
  async destination(url: string) {
    const location = (await this.fetch(url)).headers.get("location");
    return decodeURIComponent(location.replaceAll("+", " "));
  }

  async signInAs(login: string, start?: string) {
    return this.destination(await this.authorize(login, start));
  }
}
