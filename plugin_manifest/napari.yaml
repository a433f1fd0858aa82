name: unsmear
display_name: unsmear
categories: ["Image Processing", "IO"]
contributions:
  commands:
    - {id: unsmear.dock, title: Restore a blurred image, python_name: "unsmear.gui.dock:Dock"}
    - {id: unsmear.batch, title: Restore a folder of images, python_name: "unsmear.gui.batch_dock:BatchDock"}
    - {id: unsmear.read, title: Open with unsmear, python_name: "unsmear.gui.files:reader"}
    - {id: unsmear.write_ome_tiff, title: Save as OME-TIFF, python_name: "unsmear.gui.files:write_layers"}
    - {id: unsmear.write_ome_zarr, title: Save as OME-Zarr, python_name: "unsmear.gui.files:write_layers"}
    - {id: unsmear.write_one_tiff, title: Save a layer as OME-TIFF, python_name: "unsmear.gui.files:write_layer"}
    - {id: unsmear.write_one_zarr, title: Save a layer as OME-Zarr, python_name: "unsmear.gui.files:write_layer"}
    - {id: unsmear.widefield, title: Widefield stack, python_name: "unsmear.gui.samples:widefield_stack"}
    - {id: unsmear.confocal, title: Dim confocal plane, python_name: "unsmear.gui.samples:confocal_plane"}
    - {id: unsmear.galaxy, title: Galaxy with stars, python_name: "unsmear.gui.samples:galaxy"}
    - {id: unsmear.read_fits, title: Open FITS, python_name: "unsmear.gui.files:fits_reader"}
    - {id: unsmear.write_fits, title: Save as FITS, python_name: "unsmear.gui.files:write_fits"}
    - {id: unsmear.write_xisf, title: Save as XISF, python_name: "unsmear.gui.files:write_layer"}
    - {id: unsmear.portrait, title: Hazy portrait, python_name: "unsmear.gui.samples:hazy_portrait"}
    - {id: unsmear.clock, title: Moving clock, python_name: "unsmear.gui.samples:moving_clock"}
    - {id: unsmear.auto, title: auto, python_name: "unsmear.gui.method_docks:auto"}
    - {id: unsmear.sparse_blind, title: sparse-blind, python_name: "unsmear.gui.method_docks:sparse_blind"}
    - {id: unsmear.stars, title: stars, python_name: "unsmear.gui.method_docks:stars"}
    - {id: unsmear.limb, title: limb, python_name: "unsmear.gui.method_docks:limb"}
    - {id: unsmear.beads, title: beads, python_name: "unsmear.gui.method_docks:beads"}
    - {id: unsmear.optics, title: optics, python_name: "unsmear.gui.method_docks:optics"}
    - {id: unsmear.photon, title: photon, python_name: "unsmear.gui.method_docks:photon"}
    - {id: unsmear.sky, title: sky, python_name: "unsmear.gui.method_docks:sky"}
    - {id: unsmear.wiener, title: wiener, python_name: "unsmear.gui.method_docks:wiener"}
    - {id: unsmear.richardson_lucy, title: richardson-lucy, python_name: "unsmear.gui.method_docks:richardson_lucy"}
    - {id: unsmear.tv, title: tv, python_name: "unsmear.gui.method_docks:tv"}
    - {id: unsmear.secb, title: secb, python_name: "unsmear.gui.method_docks:secb"}
    - {id: unsmear.beak, title: beak, python_name: "unsmear.gui.method_docks:beak"}
    - {id: unsmear.apex, title: apex, python_name: "unsmear.gui.method_docks:apex"}
    - {id: unsmear.nas_rif, title: nas-rif, python_name: "unsmear.gui.method_docks:nas_rif"}
    - {id: unsmear.nas_rif_enhanced, title: nas-rif-enhanced, python_name: "unsmear.gui.method_docks:nas_rif_enhanced"}
    - {id: unsmear.ibd, title: ibd, python_name: "unsmear.gui.method_docks:ibd"}
    - {id: unsmear.lane_cg, title: lane-cg, python_name: "unsmear.gui.method_docks:lane_cg"}
    - {id: unsmear.annealing, title: annealing, python_name: "unsmear.gui.method_docks:annealing"}
    - {id: unsmear.cma, title: cma, python_name: "unsmear.gui.method_docks:cma"}
    - {id: unsmear.adaptive_bounds, title: adaptive-bounds, python_name: "unsmear.gui.method_docks:adaptive_bounds"}
    - {id: unsmear.adaptive_bounds_blind, title: adaptive-bounds-blind, python_name: "unsmear.gui.method_docks:adaptive_bounds_blind"}
  widgets:
    - {command: unsmear.dock, display_name: Restore}
    - {command: unsmear.batch, display_name: Batch}
    - {command: unsmear.auto, display_name: auto}
    - {command: unsmear.sparse_blind, display_name: sparse-blind}
    - {command: unsmear.stars, display_name: stars}
    - {command: unsmear.limb, display_name: limb}
    - {command: unsmear.beads, display_name: beads}
    - {command: unsmear.optics, display_name: optics}
    - {command: unsmear.photon, display_name: photon}
    - {command: unsmear.sky, display_name: sky}
    - {command: unsmear.wiener, display_name: wiener}
    - {command: unsmear.richardson_lucy, display_name: richardson-lucy}
    - {command: unsmear.tv, display_name: tv}
    - {command: unsmear.secb, display_name: secb}
    - {command: unsmear.beak, display_name: beak}
    - {command: unsmear.apex, display_name: apex}
    - {command: unsmear.nas_rif, display_name: nas-rif}
    - {command: unsmear.nas_rif_enhanced, display_name: nas-rif-enhanced}
    - {command: unsmear.ibd, display_name: ibd}
    - {command: unsmear.lane_cg, display_name: lane-cg}
    - {command: unsmear.annealing, display_name: annealing}
    - {command: unsmear.cma, display_name: cma}
    - {command: unsmear.adaptive_bounds, display_name: adaptive-bounds}
    - {command: unsmear.adaptive_bounds_blind, display_name: adaptive-bounds-blind}
  readers:
    - command: unsmear.read_fits
      filename_patterns: ["*.fits", "*.fit", "*.fts", "*.FITS", "*.FIT", "*.FTS", "*.fits.gz", "*.fits.bz2", "*.fz"]
    - command: unsmear.read
      accepts_directories: true
      filename_patterns: ["*.tif", "*.tiff", "*.btf", "*.tf8", "*.companion.ome", "*.zarr", "*.czi", "*.nd2", "*.lif",
        "*.lsm", "*.dv", "*.r3d", "*.mrc", "*.ims", "*.ics", "*.npy", "*.png", "*.jpg", "*.jpeg", "*.csv", "*.tsv",
        "*.txt", "*.dat", "*.fit.gz", "*.fts.gz", "*.fit.bz2", "*.fts.bz2", "*.xisf", "*.ser", "*.stk", "*.mrcs",
        "*.map", "*.dng", "*.cr2", "*.cr3", "*.nef", "*.nrw", "*.arw", "*.orf", "*.raf", "*.rw2", "*.pef", "*.srw"]
  writers:
    - {command: unsmear.write_one_tiff, layer_types: [image], filename_extensions: [.ome.tif, .ome.tiff, .tif], display_name: OME-TIFF}
    - {command: unsmear.write_one_zarr, layer_types: [image], filename_extensions: [.ome.zarr, .zarr], display_name: OME-Zarr}
    - {command: unsmear.write_ome_tiff, layer_types: ["image{2,64}"], filename_extensions: [.ome.tif, .ome.tiff, .tif], display_name: OME-TIFF}
    - {command: unsmear.write_ome_zarr, layer_types: ["image{2,64}"], filename_extensions: [.ome.zarr, .zarr], display_name: OME-Zarr}
    - command: unsmear.write_fits
      layer_types: [image]
      filename_extensions: [.fits, .fit]
      display_name: FITS
    - {command: unsmear.write_xisf, layer_types: [image], filename_extensions: [.xisf], display_name: XISF}
  sample_data:
    - {command: unsmear.widefield, key: widefield, display_name: Widefield stack of two channels}
    - {command: unsmear.confocal, key: confocal, display_name: Dim confocal plane}
    - {command: unsmear.galaxy, key: galaxy, display_name: Galaxy with stars}
    - {command: unsmear.portrait, key: portrait, display_name: Hazy portrait}
    - {command: unsmear.clock, key: clock, display_name: Moving clock}
