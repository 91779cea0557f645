import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { ObjectRef } from "../../client/index.ts";
import type { Verification, VerifyRequest } from "../../contract/upkeep.ts";
import { send } from "../lib/api.ts";
import { refresh } from "../lib/resource.ts";
import { Button } from "../ui/button.tsx";
import { Notice } from "../ui/feedback.tsx";

export function Verify({ object: { bucket, key, versionId } }: { object: ObjectRef }): VNode {
  const [result, setResult] = useState<Verification | null>(null);

  async function verify(): Promise<void> {
    setResult(null);
    const request: VerifyRequest = { bucket, key, version_id: versionId };
    setResult(await send<Verification>("POST", ["verify"], request));
    refresh();
  }

  return (
    <>
      <Button icon="shield" onClick={verify}>
        Verify
      </Button>
      {result && (
        <Notice
          tone={result.valid ? "good" : "bad"}
          title={result.valid ? "Verified" : "Verification failed"}
        >
          {result.message}
        </Notice>
      )}
    </>
  );
}
