// Who is calling. The ways of signing in are described in docs/sign-in.md.

export {
  type Authenticated,
  type AuthenticateOptions,
  authenticate,
  authenticateForm,
  authenticateSts,
} from "./authenticate.ts";
export { plainPayload, readVerifiedBody } from "./payload.ts";
export type { Grounds } from "./sessions.ts";
export type { Payload } from "./signing/payload.ts";
export { isSignatureParameter } from "./signing/read-claim.ts";
export { tidySignIn } from "./tidy.ts";
