// The HTTP calls to an OIDC provider: discovery and the authorization code flow, using oauth4webapi.

import * as oauth from "oauth4webapi";
import { messageOf, VarveError } from "../../../shared/errors.ts";
import { SECOND } from "../../../shared/time.ts";
import { isLoopback } from "../../core/outbound.ts";
import type { Claims } from "./mapping.ts";
import type { StoredProvider } from "./providers.ts";

/** Short, because a person is waiting in the browser. */
const TIMEOUT_MS = 10 * SECOND;

/** The secrets of one attempt to sign in. */
export interface Challenge {
  state: string;
  nonce: string;
  verifier: string;
}

export function newChallenge(): Challenge {
  return {
    state: oauth.generateRandomState(),
    nonce: oauth.generateRandomNonce(),
    verifier: oauth.generateRandomCodeVerifier(),
  };
}

/** What went wrong, in the provider's own words where it gave any, and without a full stop. */
export function reasonOf(error: unknown): string {
  return describeProviderError(error).replace(/\.$/, "");
}

/** The OAuth error code that the provider answered with, such as `invalid_grant`. Null for any other failure. */
function oauthCodeOf(error: unknown): string | null {
  if (error instanceof oauth.WWWAuthenticateChallengeError) return "invalid_client";
  return error instanceof oauth.ResponseBodyError ? error.error : null;
}

function describeProviderError(error: unknown): string {
  const explained =
    error instanceof oauth.ResponseBodyError || error instanceof oauth.AuthorizationResponseError;
  if (explained) return [error.error, error.error_description].filter(Boolean).join(": ").slice(0, 300);
  if (error instanceof oauth.WWWAuthenticateChallengeError) return "invalid_client";
  const status = error instanceof Error && error.cause instanceof Response ? ` (${error.cause.status})` : "";
  return messageOf(error) + status;
}

export class ProviderClient {
  readonly provider: StoredProvider;
  readonly metadata: oauth.AuthorizationServer;
  readonly #client: oauth.Client;
  readonly #redirectUri: string;

  private constructor(provider: StoredProvider, metadata: oauth.AuthorizationServer, redirectUri: string) {
    this.provider = provider;
    this.metadata = metadata;
    this.#client = { client_id: provider.client_id };
    this.#redirectUri = redirectUri;
  }

  static async discover(provider: StoredProvider, redirectUri: string): Promise<ProviderClient> {
    const issuer = new URL(provider.issuer);
    try {
      const response = await oauth.discoveryRequest(issuer, httpOptions(provider));
      return new ProviderClient(
        provider,
        await oauth.processDiscoveryResponse(issuer, response),
        redirectUri,
      );
    } catch (cause) {
      const message = `Discovery at ${provider.issuer} failed: ${reasonOf(cause)}.`;
      throw new VarveError("ServiceUnavailable", message, { cause });
    }
  }

  /** An endpoint from the discovery document. Throws unless it uses https or is on loopback. */
  endpoint(name: "authorization_endpoint" | "token_endpoint" | "jwks_uri"): URL {
    const url = URL.parse(this.metadata[name] ?? "");
    if (url?.protocol === "https:" || (url?.protocol === "http:" && isLoopback(url))) return url;
    throw new VarveError("ServiceUnavailable", `${this.provider.name} publishes no ${name} with https.`);
  }

  async authorizationUrl({ state, nonce, verifier }: Challenge): Promise<string> {
    const url = this.endpoint("authorization_endpoint");
    const parameters = {
      response_type: "code",
      client_id: this.provider.client_id,
      redirect_uri: this.#redirectUri,
      scope: this.provider.scopes.join(" "),
      state,
      nonce,
      code_challenge: await oauth.calculatePKCECodeChallenge(verifier),
      code_challenge_method: "S256",
    };
    for (const [name, value] of Object.entries(parameters)) url.searchParams.set(name, value);
    return url.href;
  }

  /** Trades the callback's code for claims. Throws oauth4webapi's errors: see `reasonOf`. */
  async redeem(
    callback: URLSearchParams,
    challenge: Challenge,
    secret: string | null,
  ): Promise<Claims & { sub: string }> {
    const { metadata } = this;
    const parameters = oauth.validateAuthResponse(metadata, this.#client, callback, challenge.state);
    const response = await this.#requestTokens(parameters.get("code") ?? "", challenge.verifier, secret);
    const tokens = await oauth.processAuthorizationCodeResponse(metadata, this.#client, response, {
      expectedNonce: challenge.nonce,
      requireIdToken: true,
    });
    await oauth.validateApplicationLevelSignature(metadata, response, httpOptions(this.provider));
    const claims = oauth.getValidatedIdTokenClaims(tokens);
    if (!claims?.sub) throw new VarveError("AccessDenied", "the ID token names nobody");
    return { ...(await this.#furtherClaims(claims, tokens.access_token)), ...claims };
  }

  /**
   * Tests the client ID and secret by redeeming a made-up code, and returns the provider's error. `invalid_grant`
   * means that it accepted the client and refused only the code.
   */
  async probe(secret: string | null): Promise<{ code: string | null; reason: string }> {
    const { nonce, verifier } = newChallenge();
    const response = await this.#requestTokens(nonce, verifier, secret);
    return oauth.processGenericTokenEndpointResponse(this.metadata, this.#client, response).then(
      () => ({ code: null, reason: "it accepted a made-up code" }),
      (error: unknown) => ({ code: oauthCodeOf(error), reason: reasonOf(error) }),
    );
  }

  /**
   * A provider accepts the secret either in the body or as HTTP Basic, and discovery does not say which way this
   * client is registered for. So the body is tried first, where it is supported, and then Basic.
   */
  async #requestTokens(code: string, verifier: string, secret: string | null): Promise<Response> {
    const grant = { code, code_verifier: verifier, redirect_uri: this.#redirectUri };
    const send = (authentication: oauth.ClientAuth): Promise<Response> =>
      oauth.genericTokenEndpointRequest(
        this.metadata,
        this.#client,
        authentication,
        "authorization_code",
        grant,
        httpOptions(this.provider),
      );
    if (secret === null) return send(oauth.None());
    if (this.metadata.token_endpoint_auth_methods_supported?.includes("client_secret_post")) {
      const response = await send(oauth.ClientSecretPost(secret));
      if (response.ok) return response;
      const complaint = await response.text();
      if (response.status !== 401 && !complaint.includes("invalid_client"))
        return new Response(complaint, response);
    }
    return send(oauth.ClientSecretBasic(secret));
  }

  /**
   * Claims from the userinfo endpoint. Okta and others leave email and groups out of the ID token. Google and Entra
   * do not.
   */
  async #furtherClaims(claims: oauth.IDToken, accessToken: string): Promise<Claims> {
    const { metadata, provider } = this;
    if (!metadata.userinfo_endpoint || provider.kind === "google" || provider.kind === "entra") return {};
    const response = await oauth.userInfoRequest(metadata, this.#client, accessToken, httpOptions(provider));
    const further = await oauth.processUserInfoResponse(metadata, this.#client, claims.sub, response);
    // The ID token's email is the one that is used. Userinfo's `email_verified` must not vouch for a different
    // address.
    const speaksOfAnother = claims.email !== undefined && claims.email !== further.email;
    return speaksOfAnother ? { ...further, email_verified: false } : further;
  }
}

export function httpOptions({ issuer }: StoredProvider): {
  signal: AbortSignal;
  [oauth.allowInsecureRequests]: boolean;
} {
  return {
    signal: AbortSignal.timeout(TIMEOUT_MS),
    [oauth.allowInsecureRequests]: isLoopback(new URL(issuer)),
  };
}
