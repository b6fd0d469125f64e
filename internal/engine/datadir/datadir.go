// Package datadir knows the layout of a data directory, and keeps the file
// that says whose it is.
package datadir

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/raftlog"
)

const (
	identityName   = "NODE"
	identityHeader = "ordain node %d %016x\n"
	walName        = "wal"
)

// Identity is what a data directory knows about itself.
type Identity struct {
	// Token is random, and names this directory.
	Token uint64 `json:"token"`
	// Map is the newest that the node has seen. It is nil while the node
	// waits to be initialised or added.
	Map *cluster.Map `json:"map,omitempty"`
	// Replicas lists those that have been started here. Their files must be
	// there; any other group's folder is a leftover.
	Replicas []raftlog.Replica `json:"replicas,omitempty"`
}

// Format returns the version of the NODE file, which is the database's active
// one. So a binary that does not know that version refuses the whole directory.
func (id Identity) Format() format.Version {
	if id.Map == nil {
		return format.V1
	}
	return id.Map.ActiveFormat()
}

// WAL returns the folder of the log.
func WAL(dir string) string { return filepath.Join(dir, walName) }

// Store returns the folder of a group's store.
func Store(dir string, group uint16) string { return filepath.Join(dir, cluster.GroupName(group)) }

// Manifest returns the file that holds the checkpoint of the store in folder.
func Manifest(folder string) string { return filepath.Join(folder, "MANIFEST") }

// Write replaces the identity of dir, atomically and durably.
func Write(files vfs.FS, dir string, id Identity) error {
	body, err := json.Marshal(id)
	if err != nil {
		return err
	}
	body = append(body, '\n')
	data := append(fmt.Appendf(nil, identityHeader, id.Format(), xxhash.Sum64(body)), body...)
	return vfs.ReplaceFile(files, filepath.Join(dir, identityName), data)
}

// Read returns the identity of dir. The error matches fs.ErrNotExist if dir
// holds no database.
func Read(files vfs.FS, dir string) (Identity, error) {
	path := filepath.Join(dir, identityName)
	data, err := vfs.ReadFile(files, path)
	if errors.Is(err, fs.ErrNotExist) {
		names, _ := files.List(dir) // An unreadable directory holds no database that we could harm.
		if slices.ContainsFunc(names, isData) {
			return Identity{}, &fault.Corruption{File: path, Cause: "the file is missing, though the directory holds data"}
		}
	}
	if err != nil {
		return Identity{}, err
	}
	id, err := decode(data)
	return id, fault.In(path, "the node's identity", err)
}

func isData(name string) bool { return name == walName || strings.HasPrefix(name, "vshard-") }

// OtherFiles returns the names in dir, which holds no database, that somebody has put there.
func OtherFiles(files vfs.FS, dir string) []string {
	names, _ := files.List(dir) // What makes the database then reports the error.
	return slices.DeleteFunc(names, func(name string) bool {
		// The root of a new file system has lost+found.
		return name == "lost+found" || name == identityName+".tmp"
	})
}

func decode(data []byte) (Identity, error) {
	header, body, _ := bytes.Cut(data, []byte{'\n'})
	var version uint32
	var sum uint64
	if _, err := fmt.Sscanf(string(header), "ordain node %d %x", &version, &sum); err != nil {
		return Identity{}, errors.New("its first line is not understood")
	}
	if version > uint32(format.Newest) {
		return Identity{}, &fault.NewerFormat{Format: "node", Found: version, Supported: uint32(format.Newest)}
	}
	if string(header)+"\n" != fmt.Sprintf(identityHeader, version, xxhash.Sum64(body)) {
		return Identity{}, errors.New("its checksum does not match")
	}
	var id Identity
	if err := json.Unmarshal(body, &id); err != nil {
		return Identity{}, err
	}
	// The checksum does not cover the version.
	if version != uint32(id.Format()) {
		return Identity{}, errors.New("its two lines name different format versions")
	}
	if id.Map != nil {
		return id, id.Map.Check()
	}
	if len(id.Replicas) > 0 {
		return Identity{}, errors.New("it lists replicas of no database")
	}
	return id, nil
}

// checkPresent fails if the log or a store that id lists is gone. Opening would
// make an empty one, and the node would go on without what it has forgotten.
func checkPresent(files vfs.FS, dir string, id Identity) error {
	var folders []string
	for _, r := range id.Replicas {
		folders = append(folders, Store(dir, r.Group))
	}
	if len(folders) > 0 {
		folders = append(folders, WAL(dir))
	}
	for _, folder := range folders {
		names, err := files.List(folder)
		if errors.Is(err, fs.ErrNotExist) || err == nil && len(names) == 0 {
			return &fault.Corruption{File: folder, Cause: "the folder is missing or empty"}
		} else if err != nil {
			return err
		}
	}
	return nil
}

// ClearStore removes the files of a group's store, if there are any.
func ClearStore(files vfs.FS, dir string, group uint16) error {
	folder := Store(dir, group)
	names, err := files.List(folder)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	for _, name := range names {
		if err := files.Remove(filepath.Join(folder, name)); err != nil {
			return err
		}
	}
	return files.SyncDir(folder)
}
