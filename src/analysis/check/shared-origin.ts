import { type Config, sharesOrigin } from "../../config/config.ts";
import type { Warning } from "./warning.ts";

/** An application's scripts can act on every page of its origin, so the issuer's pages need one of their own. */
export function sharedOrigin({ own, table }: Config): Warning[] {
  const host = own && table.hosts.get(own.host);
  if (!host || own.written.ignore?.includes("shared_origin")) return [];
  const hole = {
    code: "shared_origin",
    isHole: true,
    example: { method: "GET", host: host.name, path: `${own.path}/account` },
  } as const;
  const subject = { ...own.place, ignore: host.ignore };
  const fix = "give the issuer a host of its own, such as https://auth.example.com";
  if (own.path === "" && host.routes.length > 0) {
    return [
      {
        ...hole,
        subject,
        message: `the issuer ${own.issuer.name} takes every path of ${host.name}, so that host's routes get no request`,
        fix,
      },
    ];
  }
  if (!sharesOrigin(own, table)) return [];
  return [
    {
      ...hole,
      subject,
      message: `the issuer ${own.issuer.name} shares ${host.name} with an application, whose scripts could act on people's accounts`,
      fix,
    },
  ];
}
