/** Asks the compiler where a base class was declared, so that no alias or re-export hides it. */
export default {
  meta: { type: "problem", schema: [] },
  create: (context) => ({
    "ClassDeclaration[superClass], ClassExpression[superClass]"({ superClass }) {
      const { symbol } = context.sourceCode.parserServices.getTypeAtLocation(superClass);
      const declaredIn = symbol?.valueDeclaration?.getSourceFile().fileName;
      if (!declaredIn?.includes("/node_modules/rxjs/")) return;
      const message = `Do not extend RxJS's ${symbol.name}: its inside is no public API. Wrap one.`;
      context.report({ node: superClass, message });
    },
  }),
};
