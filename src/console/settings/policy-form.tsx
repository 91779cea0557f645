import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { Button } from "../ui/button.tsx";
import { CodeField } from "../ui/fields.tsx";
import { SaveForm } from "../ui/form.tsx";
import type { DocumentFormProps } from "./document.tsx";

function examplePolicy(bucket: string): string {
  const statement = {
    Sid: "KeepReleases",
    Effect: "Deny",
    Principal: "*",
    Action: ["s3:DeleteObject", "s3:DeleteObjectVersion"],
    Resource: `arn:aws:s3:::${bucket}/stable/*`,
  };
  return JSON.stringify({ Version: "2012-10-17", Statement: [statement] }, null, 2);
}

export function PolicyForm({ bucket, text, save }: DocumentFormProps): VNode {
  const [policy, setPolicy] = useState(text ?? "");
  const rows = Math.min(24, Math.max(4, policy.split("\n").length));
  return (
    <SaveForm what="policy" draft={policy} save={() => save(policy.trim() || null)}>
      <CodeField
        label="Policy document"
        hint="Save it empty to remove the policy."
        rows={rows}
        value={policy}
        onChange={setPolicy}
      />
      {!policy && (
        <div class="row">
          <Button onClick={() => setPolicy(examplePolicy(bucket))}>Start from an example</Button>
        </div>
      )}
    </SaveForm>
  );
}
