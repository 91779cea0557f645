// Identifies the caller of a request. What the caller may do is decided in access/. Start at authenticate.ts.
//
// - signing/: AWS signatures and aws-chunked bodies. It uses only WebCrypto, and verifier.ts exports it as a library.
// - proof.ts and lockout.ts: checking a secret against D1, and limiting guesses.
// - sign-in.ts, sessions.ts, cookies.ts and oidc/: signing in to the console.
// - roles/: temporary credentials from STS.
// - share-links.ts: presigned URLs that can be revoked.
//
// docs/sign-in.md describes the ways of signing in for users.

export {
  type Authenticated,
  type AuthenticateOptions,
  authenticate,
  authenticateForm,
  authenticateSts,
} from "./authenticate.ts";
export { removeExpiredSignInRecords } from "./expired-records.ts";
export { plainPayload, readVerifiedBody } from "./payload.ts";
export type { CredentialIds } from "./sessions.ts";
export type { Payload } from "./signing/payload.ts";
export { isSignatureParameter } from "./signing/read-claim.ts";
