// Checks that an app with `declaration: true` can name every type that the installed library hands it.
import assert from "node:assert/strict"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import ts from "typescript"

const isOurs = (node: ts.Node) => node.getSourceFile().fileName.includes("/node_modules/effect-memcached/")

/** Spells every type that can be reached from the exports of a module, which is imported as `M`. */
const typesOf = (checker: ts.TypeChecker, module: ts.Symbol): Array<string> => {
  const spellings: Array<string> = []
  const seen = new Set<ts.Type>()
  const visit = (spelling: string, type: ts.Type) => {
    // The same type may be declared under another name here, so only the descent is spared.
    spellings.push(spelling)
    const present = checker.getNonNullableType(type)
    if (seen.has(present)) return
    seen.add(present)
    const self = `NonNullable<${spelling}>`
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
  return spellings
}

/**
 * Emits the declarations of the app's `files`, and of one more file for each entry point, whose exports have every type
 * of that entry point inferred. None may fail, or name a file that is not public.
 */
export const checkDeclarations = (folder: string, entries: Array<string>, files: Array<string>, config: object) => {
  const { errors, options } = ts.convertCompilerOptionsFromJson(
    { ...config, declaration: true, emitDeclarationOnly: true, skipLibCheck: true },
    folder
  )
  assert.deepEqual(errors, [])
  const host = ts.createCompilerHost(options)
  const paths = entries.map((_, i) => join(folder, `entry${i}.ts`))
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

  const program = ts.createProgram([...paths, ...files.map((file) => join(folder, file))], options, host)
  const emitted: Array<string> = []
  const problems = [
    ...program.getSemanticDiagnostics(),
    ...program.emit(undefined, (_, text) => emitted.push(text)).diagnostics
  ]
  assert.equal(ts.formatDiagnostics(problems, host), "")
  assert.equal(emitted.length, paths.length + files.length)
  assert.deepEqual(emitted.join("").match(/.*"[^"\n]*(node_modules|\/internal\/).*/g) ?? [], [])
}
