import { Injectable } from '@nestjs/common';

const MAX_ENTRIES = 100;

/** The latest entries, newest first. */
@Injectable()
export class AuditLog {
  readonly entries: object[] = [];

  write(entry: object): void {
    if (this.entries.unshift(entry) > MAX_ENTRIES) this.entries.pop();
  }
}
