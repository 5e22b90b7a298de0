import { Subject, type Observable } from "rxjs";

/** What a client's streams know of its server. While one is down, a request that fails is not at fault. */
export class Outage {
  private readonly down = new Set<object>();
  private readonly connections$ = new Subject<void>();
  /** Each time that a stream gets its connection. */
  readonly over$: Observable<void> = this.connections$.asObservable();

  get isOn(): boolean {
    return this.down.size > 0;
  }

  note(stream: object, state: "down" | "up" | "left"): void {
    if (state === "down") this.down.add(stream);
    else if (this.down.delete(stream) && state === "up") this.connections$.next();
  }
}
