/** A place in a queue. */
export interface Place<T> {
  readonly item: T;
  ahead: Place<T> | undefined;
  behind: Place<T> | undefined;
}

/** First in, first out. Anyone can leave from the middle at no more cost than from the front. */
export class Queue<T> {
  size = 0;
  first: Place<T> | undefined = undefined;
  last: Place<T> | undefined = undefined;

  join(item: T): Place<T> {
    const place = { item, ahead: this.last, behind: undefined };
    if (this.last) this.last.behind = place;
    else this.first = place;
    this.last = place;
    this.size++;
    return place;
  }

  leave({ ahead, behind }: Place<T>): void {
    if (ahead) ahead.behind = behind;
    else this.first = behind;
    if (behind) behind.ahead = ahead;
    else this.last = ahead;
    this.size--;
  }
}
