import { Observable, concatMap, dematerialize, last, materialize, of } from "rxjs";
import type { Interceptor, Outcome, RunHandle, StepView as Step, Work } from "../engine/index.js";
import { isSubgraph } from "../plan/plan.js";

/** Whoever decides in which order a run's steps finish. */
export interface GateListener {
  /** A step has begun to work, or its async router has answered. */
  entered?(step: Step): void;
  /** It finishes when it is released. */
  held(step: Step): void;
  /** It has been released or stopped. */
  left?(step: Step): void;
}

/** Holds back the end of each step of one run, and the answer of each async router. */
export class Gate implements Interceptor {
  /** The steps in flight. One that is held has the function that lets it finish. */
  private readonly inFlight = new Map<Step, (() => void) | undefined>();
  /** The step that is being let go. Its outcome comes meanwhile, unless a router is async. */
  private releasing: Step | undefined;

  constructor(
    private readonly run: () => RunHandle,
    private readonly listener: GateListener,
  ) {}

  get steps(): Step[] {
    return [...this.inFlight.keys()];
  }

  /** A subgraph's step is not held: it ends when its own steps have. */
  work(step: Step, next: () => Observable<Work>): Observable<Work> {
    if (isSubgraph(step.node.body)) return next();
    return new Observable((subscriber) => {
      subscriber.add(this.enter(step));
      return next()
        .pipe(last(), materialize())
        .subscribe((outcome) => {
          if (outcome.kind === "C" || subscriber.closed) return;
          const finish = () => of(outcome).pipe(dematerialize()).subscribe(subscriber);
          subscriber.add(this.hold(step, finish));
        });
    });
  }

  /** An async router has a turn of its own, since other steps may start and end while it thinks. */
  step(step: Step, next: () => Observable<Outcome>): Observable<Outcome> {
    if (!step.node.body || isSubgraph(step.node.body)) return next();
    const held$ = (outcome: Outcome) =>
      new Observable<Outcome>((subscriber) => {
        subscriber.add(this.enter(step));
        subscriber.add(this.hold(step, () => of(outcome).subscribe(subscriber)));
      });
    return next().pipe(
      concatMap((outcome) => (this.releasing === step ? of(outcome) : held$(outcome))),
    );
  }

  has(step: Step): boolean {
    return this.inFlight.has(step);
  }

  isHeld(step: Step): boolean {
    return this.inFlight.get(step) !== undefined;
  }

  release(step: Step): void {
    this.releasing = step;
    this.inFlight.get(step)!();
    this.releasing = undefined;
  }

  private enter(step: Step): () => void {
    this.inFlight.set(step, undefined);
    this.listener.entered?.(step);
    return () => {
      this.inFlight.delete(step);
      this.listener.left?.(step);
    };
  }

  /** Being held must not time anything out. Gives the function that lets the timeouts go on. */
  private hold(step: Step, finish: () => void): () => void {
    const resume = this.run().pauseTimeouts(step);
    this.inFlight.set(step, finish);
    this.listener.held(step);
    return resume;
  }
}
