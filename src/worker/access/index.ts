// Authorisation: what a caller may do. docs/access.md describes the model.
//
// Every kind of grant (rules, bucket policies, modes, ACLs, public prefixes, session policies) is turned into a
// `Statement` (request.ts). statements.ts gathers those that apply to a caller, evaluate.ts decides from them,
// and authorize.ts turns a denial into an error. None of these read D1: the caller and the bucket are passed in.

export type { Action } from "../../contract/actions.ts";
export { audit, auditStep, expireAuditEntries, maintenanceAuditStep } from "./audit.ts";
export {
  authorize,
  authorizeListing,
  authorizeModeChange,
  checkObjectAcl,
  newBucketOwnership,
  ownershipFor,
  refusal,
  refuseAnonymousEarly,
  requireAdmin,
} from "./authorize.ts";
export {
  ANONYMOUS,
  type Caller,
  type Credential,
  callerQuery,
  credentialQuery,
  keyIsUsable,
  type LapsedCredential,
  noteKeyUse,
  ROOT,
  resourceNameOf,
  type TemporarySession,
} from "./caller.ts";
export {
  aclsAreOff,
  checkAclFitsControls,
  isPublicAcl,
  ownerIsEnforced,
  ownershipInForce,
  refuseBlockedGrants,
  withEnforcedOwner,
} from "./controls.ts";
export { type Decision, decide, isAdmin, mayCreateBuckets, mayUseBucket } from "./evaluate.ts";
export { Glob } from "./glob.ts";
export { listVisibleKeys, listVisibleObjects, listVisibleUploads, listVisibleVersions } from "./listing.ts";
export {
  blockingSetting,
  bucketOpenings,
  describePublicDenials,
  prefixId,
  publicReasons,
  statementId,
} from "./openings.ts";
export { changedOwnership, effectiveOwnership } from "./ownership.ts";
export { parsePolicy } from "./policy/parse.ts";
export { rewritePolicy } from "./policy/rewrite.ts";
export { policyIsPublic } from "./policy/statements.ts";
export type { AccessRequest, Origin } from "./request.ts";
export { openSecret, sealSecret } from "./sealing.ts";
export { createUserSteps, setMappedGroupsSteps } from "./users.ts";
export { maySeeKey, maySeeStats, type Visibility } from "./visibility.ts";
