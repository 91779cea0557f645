import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { type ObjectRef, verifyObject } from "../../client/index.ts";
import type { Verification } from "../../contract/maintenance.ts";
import { client } from "../lib/api.ts";
import { refresh } from "../lib/resource.ts";
import { Button } from "../ui/button.tsx";
import { Notice } from "../ui/feedback.tsx";

export function Verify({ object }: { object: ObjectRef }): VNode {
  const [result, setResult] = useState<Verification | null>(null);

  async function verify(): Promise<void> {
    setResult(null);

    setResult(await verifyObject(client, object));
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
