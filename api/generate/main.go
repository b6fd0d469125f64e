// Command generate rewrites the Go code of the API from its .proto files.
//
// It is a module of its own, so that its go.mod pins the compiler and the
// plugins without handing them to users. It must run in its own directory.
package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/bufbuild/protocompile"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/pluginpb"
)

const (
	root    = ".."
	sources = "ordain/v1/*.proto"
)

func main() {
	request, err := compile()
	if err != nil {
		log.Fatal(err)
	}
	for _, plugin := range []string{"protoc-gen-go", "protoc-gen-go-grpc"} {
		if err := generate(plugin, request); err != nil {
			log.Fatal(fmt.Errorf("%s: %w", plugin, err))
		}
	}
}

// compile returns what protoc would hand to a plugin.
func compile() ([]byte, error) {
	names, err := fs.Glob(os.DirFS(root), sources)
	if err != nil {
		return nil, err
	}
	compiler := protocompile.Compiler{
		Resolver:       protocompile.WithStandardImports(&protocompile.SourceResolver{ImportPaths: []string{root}}),
		SourceInfoMode: protocompile.SourceInfoStandard,
	}
	files, err := compiler.Compile(context.Background(), names...)
	if err != nil {
		return nil, err
	}
	request := &pluginpb.CodeGeneratorRequest{FileToGenerate: names, Parameter: new("paths=source_relative")}
	listed := map[string]bool{}
	for _, file := range files {
		list(request, file, listed)
	}
	return proto.Marshal(request)
}

// list adds file after all that it imports, the order that a plugin needs.
func list(request *pluginpb.CodeGeneratorRequest, file protoreflect.FileDescriptor, listed map[string]bool) {
	if listed[file.Path()] {
		return
	}
	listed[file.Path()] = true
	for i := range file.Imports().Len() {
		list(request, file.Imports().Get(i).FileDescriptor, listed)
	}
	request.ProtoFile = append(request.ProtoFile, protodesc.ToFileDescriptorProto(file))
}

func generate(plugin string, request []byte) error {
	cmd := exec.Command("go", "tool", plugin)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(request), os.Stderr
	out, err := cmd.Output()
	if err != nil {
		return err
	}
	var response pluginpb.CodeGeneratorResponse
	if err := proto.Unmarshal(out, &response); err != nil {
		return err
	}
	if response.Error != nil {
		return errors.New(response.GetError())
	}
	for _, file := range response.File {
		if err := os.WriteFile(filepath.Join(root, file.GetName()), []byte(file.GetContent()), 0o644); err != nil {
			return err
		}
	}
	return nil
}
