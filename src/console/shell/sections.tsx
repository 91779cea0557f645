// The console's top-level pages, by the first segment of their address.

import type { VNode } from "preact";
import { AccessPage } from "../access/access-page.tsx";
import { AccountPage } from "../access/account-page.tsx";
import { AuditPage } from "../audit/audit-page.tsx";
import { BucketPage } from "../buckets/bucket-page.tsx";
import { BucketsPage } from "../buckets/buckets-page.tsx";
import { ConnectPage } from "../connect/connect-page.tsx";
import { IntegrityPage } from "../integrity/integrity-page.tsx";
import { OverviewPage } from "../overview/overview-page.tsx";
import { TargetsPage } from "../targets/targets-page.tsx";
import type { IconName } from "../ui/icon.tsx";

export interface Section {
  segment: string;
  /** Left out for a page that is not in the main menu. */
  menu?: { text: string; icon: IconName };
  adminOnly?: boolean;
  render(rest: string[]): VNode;
}

export const SECTIONS: Section[] = [
  { segment: "", menu: { text: "Overview", icon: "chart" }, render: () => <OverviewPage /> },
  {
    segment: "buckets",
    menu: { text: "Buckets", icon: "bucket" },
    render: ([name, ...path]) => (name ? <BucketPage key={name} name={name} path={path} /> : <BucketsPage />),
  },
  {
    segment: "access",
    menu: { text: "Access", icon: "users" },
    adminOnly: true,
    render: (path) => <AccessPage path={path} />,
  },
  {
    segment: "targets",
    menu: { text: "Targets", icon: "send" },
    adminOnly: true,
    render: () => <TargetsPage />,
  },
  {
    segment: "audit",
    menu: { text: "Audit log", icon: "list" },
    adminOnly: true,
    render: () => <AuditPage />,
  },
  {
    segment: "integrity",
    menu: { text: "Integrity", icon: "shield" },
    adminOnly: true,
    render: () => <IntegrityPage />,
  },
  { segment: "connect", menu: { text: "Connect", icon: "terminal" }, render: () => <ConnectPage /> },
  { segment: "account", render: () => <AccountPage /> },
];
