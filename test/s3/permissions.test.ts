// Every operation against every kind of caller. An operation that has no row here fails the first test.

import { beforeAll, describe, expect, it } from "vitest";
import { OPERATIONS } from "../../src/worker/s3/operation-table.ts";
import { type Credentials, ROOT, useServer } from "../support/server.ts";
import { send, signFormV4, signV4 } from "../support/signer.ts";

const server = useServer();

/** Who needs what: a word of the rules, any use of the bucket, or only to be signed in. */
type Need = "read" | "write" | "delete" | "list" | "admin" | "use" | "sign-in";
type Row = [need: Need, status: number, request: string, body?: string, headers?: Record<string, string>];

const TAGGING = "<Tagging><TagSet><Tag><Key>a</Key><Value>b</Value></Tag></TagSet></Tagging>";
const CORS =
  "<CORSConfiguration><CORSRule><AllowedOrigin>*</AllowedOrigin><AllowedMethod>GET</AllowedMethod></CORSRule></CORSConfiguration>";
const LIFECYCLE =
  "<LifecycleConfiguration><Rule><Status>Disabled</Status><Expiration><Days>1</Days></Expiration></Rule></LifecycleConfiguration>";
const POLICY = JSON.stringify({
  Statement: { Effect: "Deny", Principal: "*", Action: "s3:GetObject", Resource: "arn:aws:s3:::team/none" },
});
const BLOCK = "<PublicAccessBlockConfiguration/>";
const CONTROLS =
  "<OwnershipControls><Rule><ObjectOwnership>ObjectWriter</ObjectOwnership></Rule></OwnershipControls>";
const ENCRYPTION =
  "<ServerSideEncryptionConfiguration><Rule><BlockedEncryptionTypes/></Rule></ServerSideEncryptionConfiguration>";
const HOLD = "<LegalHold><Status>ON</Status></LegalHold>";
const RESOURCE = "/v20180820/tags/arn%3Aaws%3As3%3A%3A%3Ateam";
const ACCOUNT = { "x-amz-account-id": "123456789012" };
const PRIVATE = { "x-amz-acl": "private" };
const FROM_OPEN = { "x-amz-copy-source": "open/source" };

/** Each request can be repeated, and gives `status` whenever it is allowed. They run in this order. */
const ROWS: Record<string, Row> = {
  ListBuckets: ["sign-in", 200, "GET /"],
  CreateBucket: ["admin", 400, "PUT /Not_A_Name"],
  HeadBucket: ["use", 200, "HEAD /team"],
  DeleteBucket: ["admin", 409, "DELETE /team"],
  GetBucketLocation: ["use", 200, "GET /team?location"],
  GetBucketVersioning: ["use", 200, "GET /team?versioning"],
  PutBucketVersioning: [
    "admin",
    200,
    "PUT /team?versioning",
    "<VersioningConfiguration><Status>Suspended</Status></VersioningConfiguration>",
  ],
  GetBucketAcl: ["admin", 200, "GET /team?acl"],
  PutBucketAcl: ["admin", 200, "PUT /team?acl", "", PRIVATE],
  PutBucketPolicy: ["admin", 204, "PUT /team?policy", POLICY],
  GetBucketPolicy: ["admin", 200, "GET /team?policy"],
  GetBucketPolicyStatus: ["admin", 200, "GET /team?policyStatus"],
  DeleteBucketPolicy: ["admin", 204, "DELETE /team?policy"],
  PutBucketCors: ["admin", 200, "PUT /team?cors", CORS],
  GetBucketCors: ["admin", 200, "GET /team?cors"],
  DeleteBucketCors: ["admin", 204, "DELETE /team?cors"],
  PutBucketLifecycleConfiguration: ["admin", 200, "PUT /team?lifecycle", LIFECYCLE],
  GetBucketLifecycleConfiguration: ["admin", 200, "GET /team?lifecycle"],
  DeleteBucketLifecycle: ["admin", 204, "DELETE /team?lifecycle"],
  PutBucketTagging: ["admin", 204, "PUT /team?tagging", TAGGING],
  GetBucketTagging: ["admin", 200, "GET /team?tagging"],
  DeleteBucketTagging: ["admin", 204, "DELETE /team?tagging"],
  PutPublicAccessBlock: ["admin", 200, "PUT /team?publicAccessBlock", BLOCK],
  GetPublicAccessBlock: ["admin", 200, "GET /team?publicAccessBlock"],
  DeletePublicAccessBlock: ["admin", 204, "DELETE /team?publicAccessBlock"],
  PutBucketOwnershipControls: ["admin", 200, "PUT /team?ownershipControls", CONTROLS],
  GetBucketOwnershipControls: ["admin", 200, "GET /team?ownershipControls"],
  DeleteBucketOwnershipControls: ["admin", 204, "DELETE /team?ownershipControls"],
  PutBucketEncryption: ["admin", 200, "PUT /team?encryption", ENCRYPTION],
  GetBucketEncryption: ["admin", 200, "GET /team?encryption"],
  DeleteBucketEncryption: ["admin", 204, "DELETE /team?encryption"],
  GetBucketAccelerateConfiguration: ["admin", 200, "GET /team?accelerate"],
  GetBucketLogging: ["admin", 200, "GET /team?logging"],
  GetBucketNotificationConfiguration: ["admin", 200, "GET /team?notification"],
  PutBucketNotificationConfiguration: [
    "admin",
    200,
    "PUT /team?notification",
    "<NotificationConfiguration/>",
  ],
  GetBucketReplication: ["admin", 404, "GET /team?replication"],
  PutBucketReplication: ["admin", 400, "PUT /team?replication", "<ReplicationConfiguration/>"],
  DeleteBucketReplication: ["admin", 204, "DELETE /team?replication"],
  GetBucketRequestPayment: ["admin", 200, "GET /team?requestPayment"],
  GetBucketWebsite: ["admin", 404, "GET /team?website"],
  ListTagsForResource: ["admin", 200, `GET ${RESOURCE}`, "", ACCOUNT],
  TagResource: [
    "admin",
    204,
    `POST ${RESOURCE}`,
    "<TagResourceRequest><Tags/></TagResourceRequest>",
    ACCOUNT,
  ],
  UntagResource: ["admin", 204, `DELETE ${RESOURCE}?tagKeys=a`, "", ACCOUNT],

  ListObjects: ["list", 200, "GET /team?prefix=app/"],
  ListObjectsV2: ["list", 200, "GET /team?list-type=2&prefix=app/"],
  ListObjectVersions: ["list", 200, "GET /team?versions&prefix=app/"],
  ListMultipartUploads: ["list", 200, "GET /team?uploads&prefix=app/"],

  GetObject: ["read", 200, "GET /team/app/k"],
  HeadObject: ["read", 200, "HEAD /team/app/k"],
  GetObjectAttributes: ["read", 200, "GET /team/app/k?attributes", "", { "x-amz-object-attributes": "ETag" }],
  PutObject: ["write", 200, "PUT /team/app/put"],
  PostObject: ["write", 204, "POST /team"],
  CopyObject: ["write", 200, "PUT /team/app/copy", "", FROM_OPEN],
  DeleteObject: ["delete", 204, "DELETE /team/app/put"],
  DeleteObjects: [
    "delete",
    200,
    "POST /team?delete",
    "<Delete><Object><Key>app/copy</Key></Object></Delete>",
  ],
  GetObjectAcl: ["read", 200, "GET /team/app/k?acl"],
  PutObjectAcl: ["admin", 200, "PUT /team/app/k?acl", "", PRIVATE],
  GetObjectTagging: ["read", 200, "GET /team/app/k?tagging"],
  PutObjectTagging: ["write", 200, "PUT /team/app/k?tagging", TAGGING],
  DeleteObjectTagging: ["write", 204, "DELETE /team/app/k?tagging"],

  GetObjectLockConfiguration: ["admin", 404, "GET /team?object-lock"],
  PutObjectLockConfiguration: ["admin", 400, "PUT /team?object-lock", "<ObjectLockConfiguration/>"],
  GetObjectRetention: ["read", 400, "GET /team/app/k?retention"],
  PutObjectRetention: ["write", 400, "PUT /team/app/k?retention", "<Retention/>"],
  GetObjectLegalHold: ["read", 400, "GET /team/app/k?legal-hold"],
  PutObjectLegalHold: ["admin", 400, "PUT /team/app/k?legal-hold", HOLD],

  CreateMultipartUpload: ["write", 200, "POST /team/app/big?uploads"],
  UploadPart: ["write", 200, "PUT /team/app/big?uploadId=OPEN&partNumber=1"],
  UploadPartCopy: ["write", 200, "PUT /team/app/big?uploadId=OPEN&partNumber=2", "", FROM_OPEN],
  ListParts: ["write", 200, "GET /team/app/big?uploadId=OPEN"],
  CompleteMultipartUpload: ["write", 400, "POST /team/app/big?uploadId=OPEN", "<CompleteMultipartUpload/>"],
  AbortMultipartUpload: ["write", 404, "DELETE /team/app/big?uploadId=gone"],
};

const allow = (actions: string[], resources: string[]) => ({ effect: "Allow", actions, resources });
const deny = (actions: string[], resources: string[]) => ({ effect: "Deny", actions, resources });
const EVERY_NEED: Need[] = ["read", "write", "delete", "list", "admin", "use", "sign-in"];

const USERS: Record<string, { rules: object[]; meets: Need[] }> = {
  owner: { rules: [allow(["s3:CreateBucket"], ["*"])], meets: EVERY_NEED },
  administrator: { rules: [allow(["admin"], ["*"])], meets: ["admin", "use", "sign-in"] },
  reader: { rules: [allow(["read"], ["team/app/*"])], meets: ["read", "use", "sign-in"] },
  writer: { rules: [allow(["write"], ["team/app/*"])], meets: ["write", "use", "sign-in"] },
  deleter: { rules: [allow(["delete"], ["team/app/*"])], meets: ["delete", "use", "sign-in"] },
  lister: { rules: [allow(["list"], ["team/app/*"])], meets: ["list", "use", "sign-in"] },
  neighbour: { rules: [allow(["*"], ["team/app-internal/*"])], meets: ["use", "sign-in"] },
  stranger: { rules: [], meets: ["sign-in"] },
};

const keys = new Map<string, Credentials | null>([
  ["root", ROOT],
  ["anonymous", null],
]);
let uploadId = "";

function form(credentials: Credentials | null) {
  const policy = {
    expiration: "2100-01-01T00:00:00Z",
    conditions: [{ bucket: "team" }, { key: "app/form" }],
  };
  const fields = { key: "app/form", ...(credentials && signFormV4(policy, credentials)), file: "x" };
  const parts = Object.entries(fields).map(
    ([name, value]) => `--b\r\nContent-Disposition: form-data; name="${name}"\r\n\r\n${value}\r\n`,
  );
  return { headers: { "content-type": "multipart/form-data; boundary=b" }, body: `${parts.join("")}--b--` };
}

async function attempt(caller: string, line: string, body = "", headers = {}) {
  const credentials = keys.get(caller) ?? null;
  const [method, path = ""] = line.split(" ");
  const request = { method, url: server.url + path.replace("OPEN", uploadId), headers, body };
  if (line === "POST /team") return send({ ...request, ...form(credentials) });
  return send(credentials ? signV4(request, credentials) : request);
}

/** DeleteObjects reports a refusal inside a 200. */
async function statusFor(caller: string, [, , ...request]: Row) {
  const { status, code } = await attempt(caller, ...request);
  return code === "AccessDenied" ? 403 : status;
}

beforeAll(async () => {
  for (const [name, { rules }] of Object.entries(USERS)) keys.set(name, await server.createUser(name, rules));
  for (const name of ["only", "all-but"]) keys.set(name, await server.createUser(name));
  await attempt("root", "PUT /open");
  await attempt("root", "PUT /open/source", "x", { "x-amz-acl": "public-read" });
  await attempt("owner", "PUT /team");
  await attempt("owner", "PUT /team/app/k", "x");
  uploadId = /<UploadId>(\w+)/.exec((await attempt("owner", "POST /team/app/big?uploads")).text)?.[1] ?? "";
});

describe("permissions", () => {
  it("have a row for every operation that is built", () => {
    const built = Object.keys(OPERATIONS).filter((name) => OPERATIONS[name]?.[1]);
    expect(Object.keys(ROWS).sort()).toEqual(built.sort());
  });

  it.each(Object.entries(ROWS))("of %s", async (name, row) => {
    const [need, status] = row;
    const action = OPERATIONS[name]?.[1]?.action ?? "";
    await Promise.all([
      server.api("PATCH", "/admin/users/only", { rules: [allow([action], ["*"])] }),
      server.api("PATCH", "/admin/users/all-but", { rules: [allow(["*"], ["*"]), deny([action], ["*"])] }),
    ]);
    const expected = {
      root: status,
      only: status,
      "all-but": 403,
      anonymous: 403,
      ...Object.fromEntries(
        Object.entries(USERS).map(([user, { meets }]) => [user, meets.includes(need) ? status : 403]),
      ),
    };
    const found = Object.keys(expected).map(async (caller) => [caller, await statusFor(caller, row)]);
    expect(Object.fromEntries(await Promise.all(found))).toEqual(expected);
  });
});
