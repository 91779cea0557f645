import type { VNode } from "preact";
import { runMaintenance } from "../../client/index.ts";
import { describeStepCounts } from "../../client/step-counts.ts";
import type { StepReport } from "../../contract/maintenance.ts";
import { client } from "../lib/api.ts";
import { refresh } from "../lib/resource.ts";
import { Button } from "../ui/button.tsx";
import { Dialog, DoneButton, openDialog } from "../ui/dialog.tsx";
import { Badge } from "../ui/feedback.tsx";
import { Facts } from "../ui/values.tsx";

const TONES = { done: "good", backlog: "warn", skipped: "neutral", failed: "bad" } as const;

function Step({ step }: { step: StepReport }): VNode {
  const { outcome, message } = step;
  return (
    <>
      <Badge tone={TONES[outcome]}>{outcome}</Badge> {message ?? describeStepCounts(step).join(", ")}
    </>
  );
}

async function maintain(): Promise<void> {
  const { steps, backlog } = await runMaintenance(client);
  refresh();
  openDialog(
    <Dialog title="Maintenance has run" wide>
      <div class="stack">
        <Facts facts={steps.map((step) => [step.name, <Step key={step.name} step={step} />])} />
        {backlog && <p class="muted">More rounds follow in the background.</p>}
        <DoneButton />
      </div>
    </Dialog>,
  );
}

export function MaintenanceButton(): VNode {
  return <Button onClick={maintain}>Run maintenance</Button>;
}
