import { WriteStream } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import { rm } from 'node:fs/promises';

interface Upload {
  path?: unknown;
  destination?: unknown;
  fieldname?: unknown;
}

/** Removes the files that multer has stored on disk for a request. Only its handler would have known of them. */
export function removeUploads(request: object): void {
  const { file, files } = request as { file?: Upload; files?: Upload[] | Record<string, Upload[]> };
  for (const upload of [file, ...Object.values<Upload | Upload[]>(files ?? {}).flat()]) {
    const { path, destination, fieldname } = upload ?? {};
    if (typeof path !== 'string' || typeof destination !== 'string' || fieldname === undefined) continue;
    rm(path, { force: true }).catch(() => undefined);
  }
}

const pipesOf = (stream: unknown): unknown[] =>
  (stream as { _readableState?: { pipes?: unknown[] } } | undefined)?._readableState?.pipes ?? [];

/**
 * For a request that is answered while its body still comes. Clients stop sending then, and the multer of Nest 10
 * keeps the part of the file that it has. It tells nobody the path, so that is looked up along its pipes.
 */
export function removePartOnClose(request: IncomingMessage): void {
  const { socket } = request;
  if (request.complete || !request.headers['content-type']?.startsWith('multipart/')) return;
  const onClose = (): void => {
    const parts = pipesOf(request).flatMap((parser) =>
      pipesOf((parser as { _fileStream?: unknown })._fileStream),
    );
    for (const part of parts) {
      if (!(part instanceof WriteStream)) continue;
      part.destroy().once('close', () => void rm(part.path, { force: true }).catch(() => undefined));
    }
    removeUploads(request);
  };
  socket.once('close', onClose);
  request.once('end', () => socket.off('close', onClose));
}
