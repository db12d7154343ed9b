import { rm } from 'node:fs/promises';

interface Upload {
  path?: unknown;
  destination?: unknown;
  fieldname?: unknown;
}

/** Removes the files that multer has stored on disk for a request. Only its handler would have known of them. */
export function removeUploads(request: object): void {
  const { file, files } = request as { file?: Upload; files?: Upload[] | Record<string, Upload[]> };
  for (const upload of [file, ...Object.values(files ?? {}).flat()] as (Upload | undefined)[]) {
    const { path, destination, fieldname } = upload ?? {};
    if (typeof path !== 'string' || typeof destination !== 'string' || fieldname === undefined) continue;
    rm(path, { force: true }).catch(() => undefined);
  }
}
