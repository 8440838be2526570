// Type-checks an app, and checks that with `declaration: true` it can name every type of the installed library.
import assert from "node:assert/strict"
import { writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import ts from "typescript"

const isOurs = (node: ts.Node) => node.getSourceFile().fileName.includes("/node_modules/effect-memcached/")

/** A type expression for every type that can be reached from the exports of a module, which is imported as `M`. */
const typesOf = (checker: ts.TypeChecker, module: ts.Symbol): Array<string> => {
  const expressions: Array<string> = []
  const seen = new Set<ts.Type>()
  const visit = (expression: string, type: ts.Type) => {
    // The same type may be declared under another name here, so only the descent is spared.
    expressions.push(expression)
    const present = checker.getNonNullableType(type)
    if (seen.has(present)) return
    seen.add(present)
    const self = `NonNullable<${expression}>`
    for (const property of checker.getPropertiesOfType(present)) {
      if (property.declarations?.some(isOurs)) visit(`${self}["${property.name}"]`, checker.getTypeOfSymbol(property))
    }
    const signature = present.getCallSignatures().at(-1)
    if (signature?.declaration === undefined || !isOurs(signature.declaration)) return
    signature.parameters.forEach((each, i) => visit(`Parameters<${self}>[${i}]`, checker.getTypeOfSymbol(each)))
    visit(`ReturnType<${self}>`, signature.getReturnType())
  }
  const visitModule = (path: string, parent: ts.Symbol) => {
    for (const exported of checker.getExportsOfModule(parent)) {
      const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported
      const name = `${path}.${exported.name}`
      if (symbol.flags & ts.SymbolFlags.Module) visitModule(name, symbol)
      else if (symbol.flags & ts.SymbolFlags.Value) visit(`typeof ${name}`, checker.getTypeOfSymbol(symbol))
      const declaration = symbol.declarations?.find((node) =>
        ts.isInterfaceDeclaration(node) || ts.isTypeAliasDeclaration(node) || ts.isClassDeclaration(node)
      )
      if (declaration === undefined) continue
      const given = ts.getEffectiveTypeParameterDeclarations(declaration).map(() => "any").join()
      visit(given === "" ? name : `${name}<${given}>`, checker.getDeclaredTypeOfSymbol(symbol))
    }
  }
  visitModule("M", module)
  return expressions
}

/** A compiler host that parses each installed file once, for all the programs of an app. */
const cachingHost = (options: ts.CompilerOptions): ts.CompilerHost => {
  const host = ts.createCompilerHost(options)
  const parsed = new Map<string, ts.SourceFile | undefined>()
  return {
    ...host,
    getSourceFile: (path, ...rest) => {
      if (!path.includes("/node_modules/") || !parsed.has(path)) parsed.set(path, host.getSourceFile(path, ...rest))
      return parsed.get(path)
    }
  }
}

/**
 * Emits the declarations of the app's `file`, and of one more file for each entry point, whose exports have every type
 * of that entry point inferred. None may fail, or name a file that is not public.
 */
const checkDeclarations = (file: string, entries: Array<string>, base: ts.CompilerOptions, host: ts.CompilerHost) => {
  const options = { ...base, declaration: true, emitDeclarationOnly: true, skipLibCheck: true }
  const paths = entries.map((_, i) => join(dirname(file), `entry${i}.ts`))
  const heads = entries.map((entry) => `import * as M from "${entry}"\ndeclare const inferred: <T>() => T\n`)
  paths.forEach((path, i) => writeFileSync(path, heads[i]))

  const imports = ts.createProgram(paths, options, host)
  const checker = imports.getTypeChecker()
  paths.forEach((path, i) => {
    const { moduleSpecifier } = imports.getSourceFile(path)!.statements[0] as ts.ImportDeclaration
    const types = typesOf(checker, checker.getSymbolAtLocation(moduleSpecifier)!)
    assert(types.length > 0, `${entries[i]} has no exports`)
    writeFileSync(path, heads[i] + types.map((type, n) => `export const x${n} = inferred<${type}>()\n`).join(""))
  })

  const program = ts.createProgram([...paths, file], options, host)
  const emitted: Array<string> = []
  const problems = [
    ...program.getSemanticDiagnostics(),
    ...program.emit(undefined, (_, text) => emitted.push(text)).diagnostics
  ]
  assert.equal(ts.formatDiagnostics(problems, host), "")
  assert.equal(emitted.length, paths.length + 1)
  assert.deepEqual(emitted.join("").match(/.*"[^"\n]*(node_modules|\/internal\/).*/g) ?? [], [])
}

/** Type-checks the app's `typed.ts`, and emits the declarations of its `exported.ts` and of those entry points. */
export const checkApp = (folder: string, entries: Array<string>, config: object) => {
  const { errors, options } = ts.convertCompilerOptionsFromJson(config, folder)
  assert.deepEqual(errors, [])
  const host = cachingHost(options)
  const program = ts.createProgram([join(folder, "typed.ts")], options, host)
  assert.equal(ts.formatDiagnostics(ts.getPreEmitDiagnostics(program), host), "")
  checkDeclarations(join(folder, "exported.ts"), entries, options, host)
}
