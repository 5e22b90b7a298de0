// A form for a question whose JSON Schema is a flat object of booleans, numbers, texts and choices.

interface Schema {
  readonly type?: string;
  readonly title?: string;
  readonly enum?: readonly string[];
  readonly properties?: Readonly<Record<string, Schema>>;
  readonly required?: readonly string[];
}

const isNumber = ({ type }: Schema) => type === "number" || type === "integer";

function valueOf(schema: Schema, text: string): unknown {
  if (schema.type === "boolean") return text === "Yes";
  return isNumber(schema) ? Number(text) : text;
}

function Field({ name, schema, required }: { name: string; schema: Schema; required: boolean }) {
  const title = (
    <span className="label">
      {schema.title ?? name} {!required && <small>(optional)</small>}
    </span>
  );
  const choices = schema.type === "boolean" ? ["Yes", "No"] : schema.enum;
  if (!choices) {
    return (
      <label className="field">
        {title}
        <input
          name={name}
          type={isNumber(schema) ? "number" : "text"}
          step="any"
          required={required}
        />
      </label>
    );
  }
  return (
    <div className="field" role="radiogroup" aria-label={schema.title ?? name}>
      {title}
      <div className="row">
        {choices.map((choice) => (
          <label key={choice} className="choice">
            <input type="radio" name={name} value={choice} required={required} /> {choice}
          </label>
        ))}
      </div>
    </div>
  );
}

export function SchemaForm(props: { schema: Schema; onAnswer: (answer: object) => void }) {
  const { properties = {}, required = [] } = props.schema;
  const fields = Object.entries(properties);
  return (
    <form
      onSubmit={(event) => {
        event.preventDefault();
        const data = new FormData(event.currentTarget);
        const answers = fields
          .filter(([name]) => data.get(name))
          .map(([name, schema]) => [name, valueOf(schema, String(data.get(name)))]);
        props.onAnswer(Object.fromEntries(answers));
      }}
    >
      {fields.map(([name, schema]) => (
        <Field key={name} name={name} schema={schema} required={required.includes(name)} />
      ))}
      <button className="primary">Answer</button>
    </form>
  );
}
